package scope

import (
	"fmt"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
)

// The members of all scopes, which print as their names.
const (
	A prdt.Member = 0xa + iota
	B
	C
	D
	E
)

const inScope = "inScope"

// Members returns the first n members.
func Members(n int) prdt.Members { return prdt.Members{A, B, C, D, E}[:n:n] }

// Subsets returns every subset of members that is not empty.
func Subsets(members prdt.Members) []prdt.Members {
	var subsets []prdt.Members
	for mask := 1; mask < 1<<len(members); mask++ {
		var subset prdt.Members
		for i, m := range members {
			if mask&(1<<i) != 0 {
				subset = append(subset, m)
			}
		}
		subsets = append(subsets, subset)
	}
	return subsets
}

func valuesOf[V comparable](decisions ...prdt.Decision[V]) []string {
	var values []string
	for _, d := range decisions {
		if v, decided := d.Value(); decided {
			values = append(values, fmt.Sprint(v))
		}
	}
	return values
}

func pairValues[L, R comparable](d prdt.Decision[prdt.Pair[L, R]]) []string {
	if pair, decided := d.Value(); decided {
		return []string{fmt.Sprint(pair.First), fmt.Sprint(pair.Second)}
	}
	return nil
}

func votingActions[K any](members prdt.Members, values []string, vote func(K, prdt.Member, string) prdt.Step[K]) []check.Action[K] {
	var actions []check.Action[K]
	for _, me := range members {
		for _, v := range values {
			actions = append(actions, check.Action[K]{
				By: me, Name: "voteFor(" + v + ")", Offers: v,
				Do: func(known K) prdt.Step[K] { return vote(known, me, v) },
			})
		}
	}
	return actions
}

// Voting lets each member vote for any of the values.
func Voting(members prdt.Members, quorum prdt.Quorum, values ...string) check.Protocol[prdt.Voting[string], prdt.Decision[string]] {
	type K = prdt.Voting[string]
	return check.Protocol[K, prdt.Decision[string]]{
		Name: "Voting", Members: members,
		Actions:  votingActions(members, values, K.VoteFor),
		Decision: func(k K) prdt.Decision[string] { return k.Decision(members, quorum) },
		Values:   func(d prdt.Decision[string]) []string { return valuesOf(d) },
	}
}

// ParallelVoting lets each member vote for x or y, and for u or v.
func ParallelVoting(members prdt.Members) check.Protocol[prdt.ParallelVoting[string, string], prdt.Decision[prdt.Pair[string, string]]] {
	type K = prdt.ParallelVoting[string, string]
	type Both = prdt.Decision[prdt.Pair[string, string]]
	first := func(k K, me prdt.Member, v string) prdt.Step[K] { return k.InFirst(k.First.VoteFor(me, v)) }
	second := func(k K, me prdt.Member, v string) prdt.Step[K] { return k.InSecond(k.Second.VoteFor(me, v)) }
	return check.Protocol[K, Both]{
		Name: "ParallelVoting", Members: members,
		Actions:  append(votingActions(members, []string{"x", "y"}, first), votingActions(members, []string{"u", "v"}, second)...),
		Decision: func(k K) Both { return k.Decision(members, prdt.Majority) },
		Values:   pairValues[string, string],
	}
}

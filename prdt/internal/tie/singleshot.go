package tie

import (
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
	"github.com/quorate-db/quorate/prdt/internal/proof"
	"github.com/quorate-db/quorate/prdt/internal/scope"
)

// universe lists the Go values that the elements of the sorts stand for. Ballots are in order.
type universe[V comparable] struct {
	members prdt.Members
	quorums []prdt.Members
	ballots []prdt.Ballot
	values  []V
}

func universeOf[V comparable](members prdt.Members, ballots []prdt.Ballot, values []V) universe[V] {
	return universe[V]{members, scope.Subsets(members), slices.SortedFunc(slices.Values(ballots), prdt.Ballot.Compare), values}
}

func (u universe[V]) member(m prdt.Member) int { return slices.Index(u.members, m) }
func (u universe[V]) ballot(b prdt.Ballot) int { return slices.Index(u.ballots, b) }
func (u universe[V]) value(v V) int            { return slices.Index(u.values, v) }

func (u universe[V]) decided(decisions ...prdt.Decision[V]) []int {
	var values []int
	for _, d := range decisions {
		if v, decided := d.Value(); decided {
			values = append(values, u.value(v))
		}
	}
	return values
}

// isQuorum is what the specs mean by a quorum, stated apart from the code that counts votes.
func isQuorum(q, voters prdt.Members, rule prdt.Quorum) bool {
	return len(q) >= rule(len(voters)) && !slices.ContainsFunc(q, func(m prdt.Member) bool { return !voters.Has(m) })
}

func (u universe[V]) structure(g prdt.Group) proof.Structure {
	return proof.Structure{
		Sizes: map[string]int{"Member": len(u.members), "Quorum": len(u.quorums), "Ballot": len(u.ballots), "Value": len(u.values)},
		Givens: map[string]func([]int) int{
			"in":      relation(func(a []int) bool { return u.quorums[a[1]].Has(u.members[a[0]]) }),
			"elects":  relation(func(a []int) bool { return isQuorum(u.quorums[a[0]], g.Members, g.Quorums.Election) }),
			"accepts": relation(func(a []int) bool { return isQuorum(u.quorums[a[0]], g.Members, g.Quorums.Proposal) }),
			"below":   relation(func(a []int) bool { return a[0] < a[1] }),
			"leader":  func(a []int) int { return u.member(u.ballots[a[0]].Leader) },
		},
	}
}

// voting has a fifth member who votes but does not count.
func voting(spec *proof.Spec) (Tally, error) {
	type K = prdt.Voting[string]
	g, u := scope.Among(4).Group, universeOf(scope.Members(5), nil, []string{"x", "y"})
	b := &binding[K]{Evaluator: spec.Evaluator(u.structure(g))}
	b.facts = func(k K) proof.Facts {
		facts := proof.Facts{}
		for cast := range k {
			add(facts, "voted", u.member(cast.By), u.value(cast.For))
		}
		return facts
	}
	p := scope.Voting(u.members, prdt.Majority, u.values...)
	p.Decision = func(k K) prdt.Decision[string] { return k.Decision(g.Members, prdt.Majority) }
	b.decisions = func(k K, facts proof.Facts) ([]int, []int) {
		return u.decided(p.Decision(k)), b.Where(facts, "decides")
	}
	for m, me := range u.members {
		for v, value := range u.values {
			b.calls = append(b.calls, call[K]{action: "voteFor", args: []int{m, v}, do: func(k K) prdt.Step[K] { return k.VoteFor(me, value) }})
		}
	}
	return tieOn(b, p, check.Options{})
}

// paxos uses flexible quorums, so that a mix-up of the two kinds shows.
func paxos(spec *proof.Spec, runs int) (Tally, error) {
	type K = prdt.Paxos[string]
	c := scope.Among(4, scope.A, scope.C, scope.B).With(prdt.Flexible(2))
	u := universeOf(c.Members, c.Ballots, c.Values)
	b := &binding[K]{Evaluator: spec.Evaluator(u.structure(c.Group))}
	b.facts = func(k K) proof.Facts {
		facts := proof.Facts{}
		for ballot, election := range k.Elections {
			for cast := range election {
				add(facts, "promised", u.member(cast.By), u.ballot(ballot))
			}
		}
		for ballot, votes := range k.Proposals {
			for cast := range votes {
				add(facts, "voted", u.member(cast.By), u.ballot(ballot), u.value(cast.For))
				add(facts, "proposed", u.ballot(ballot), u.value(cast.For))
			}
		}
		return facts
	}
	b.decisions = func(k K, facts proof.Facts) ([]int, []int) {
		return u.decided(k.Decision(c.Group)), b.Where(facts, "decides")
	}
	bind := func(action string, do func(K) prdt.Step[K], args ...int) {
		b.calls = append(b.calls, call[K]{action: action, args: args, do: do})
	}
	for m, me := range u.members {
		for n, ballot := range u.ballots {
			bind("phase1a", func(k K) prdt.Step[K] { return k.Phase1a(me, ballot) }, m, n)
			bind("phase1b", func(k K) prdt.Step[K] { return k.Phase1b(me, ballot) }, m, n)
			for v, value := range u.values {
				bind("phase2b", func(k K) prdt.Step[K] { return k.Phase2b(me, ballot, value) }, m, n, v)
				for q, quorum := range u.quorums {
					bind("phase2a", func(k K) prdt.Step[K] { return k.Phase2a(c.Group, me, ballot, quorum, value) }, m, n, q, v)
				}
			}
		}
	}
	// The third leader inherits two values.
	b.rare = []string{
		"a: phase1a(1.a)", "b: phase1b(1.a)", "c: phase1b(1.a)", "a: phase2a(1.a, [a b c], x)",
		"c: phase1a(2.c)", "b: phase1b(2.c)", "d: phase1b(2.c)", "c: phase2a(2.c, [b c d], y)",
		"b: phase1a(3.b)", "a: phase1b(3.b)", "c: phase1b(3.b)",
	}
	return tieOn(b, scope.Paxos(c), check.Options{Runs: 8 * runs}, check.Options{Delivery: check.Wire, Runs: 2 * runs})
}

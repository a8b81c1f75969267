package scope

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
)

// highest returns the highest ballot in which there are votes.
func highest[V comparable](votes prdt.Map[prdt.Ballot, prdt.Voting[V]]) (b prdt.Ballot) {
	for other := range votes {
		if b.Less(other) {
			b = other
		}
	}
	return b
}

// PrintedPaxos is Paxos as the paper lists it, which is unsafe: phase 2b ignores promises.
func PrintedPaxos(c Contest[string]) check.Protocol[prdt.Paxos[string], prdt.Decision[string]] {
	type K = prdt.Paxos[string]
	p := Paxos(c)
	p.Name, p.Actions = "Paxos as printed", nil
	for _, b := range c.Ballots {
		for _, me := range c.Members {
			voteLeader := func(k K) prdt.Step[K] {
				return prdt.Lift(k.Elections[b].VoteFor(me, b.Leader), func(vote prdt.Voting[prdt.Member]) K {
					return K{Elections: prdt.Map[prdt.Ballot, prdt.Voting[prdt.Member]]{b: vote}}
				})
			}
			voteValue := func(k K, v string) prdt.Step[K] {
				return prdt.Lift(k.Proposals[b].VoteFor(me, v), func(vote prdt.Voting[string]) K {
					return K{Proposals: prdt.Map[prdt.Ballot, prdt.Voting[string]]{b: vote}}
				})
			}
			add := func(name, offers string, do func(K) prdt.Step[K]) {
				p.Actions = append(p.Actions, check.Action[K]{By: me, Name: name, Offers: offers, Do: do})
			}
			add(fmt.Sprintf("phase1a(%v)", b), "", func(k K) prdt.Step[K] { return voteLeader(k).If("ownsBallot", b.Leader == me) })
			add(fmt.Sprintf("phase1b(%v)", b), "", func(k K) prdt.Step[K] {
				return voteLeader(k).If("roundHasCandidate", k.Elections[b].HasVoteFor(b.Leader))
			})
			for _, v := range c.Values {
				add(fmt.Sprintf("phase2a(%v, %v)", b, v), v, func(k K) prdt.Step[K] {
					newest := v
					for cast := range k.Proposals[highest(k.Proposals)] {
						newest = cast.For
					}
					elected := k.Elections[b].Decision(c.Members, prdt.Majority) == prdt.Decided(me)
					return voteValue(k, newest).If("isLeader", elected && len(k.Proposals[b]) == 0)
				})
				add(fmt.Sprintf("phase2b(%v, %v)", b, v), "", func(k K) prdt.Step[K] {
					return voteValue(k, v).If("hasProposal", k.Proposals[b].HasVoteFor(v))
				})
			}
		}
	}
	return p
}

// PrintedMultiPaxos is MultiPaxos as the paper lists it, over the mended Paxos. It is unsafe:
// a new epoch starts with a copy of one election, and forgets the promises of all others.
// The ballots 1.a and 2.c compete in epoch 0, and go on as 2.a and 3.c in epoch 1.
func PrintedMultiPaxos() check.Protocol[prdt.EpochPaxos[string], prdt.Latest[string]] {
	type K = prdt.EpochPaxos[string]
	c := Among(3, A, C)
	c.Ballots = append(c.Ballots, prdt.Ballot{Round: 2, Leader: A}, prdt.Ballot{Round: 3, Leader: C})
	p := EpochPaxos(c, nil)
	p.Name = "MultiPaxos as printed"
	p.Actions = instance[K, string]{
		get: func(k K) (prdt.Paxos[string], prdt.Group) { return k.Paxos(), c.Group },
		put: func(k K, b prdt.Ballot, step prdt.Step[prdt.Paxos[string]]) prdt.Step[K] {
			delta, _ := step.Delta()
			isFirst := b == c.Ballots[0] || b == c.Ballots[1]
			return k.InPaxos(step).If(inScope, k.Current.Number == 0 && isFirst || k.Current.Number == 1 && !isFirst && len(delta.Elections) == 0)
		},
	}.actions(c)
	// To keep the search small, a offers only x, c offers only y, and only b follows others.
	p.Actions = slices.DeleteFunc(p.Actions, func(a check.Action[K]) bool {
		follows := strings.HasPrefix(a.Name, "phase1b") || strings.HasPrefix(a.Name, "phase2b")
		return a.By != B && follows || a.By == A && a.Offers == "y" || a.By == C && a.Offers == "x"
	})
	for _, me := range (prdt.Members{A, C}) {
		p.Actions = append(p.Actions, check.Action[K]{By: me, Name: "nextDecision", Do: func(k K) prdt.Step[K] {
			current := highest(k.Paxos().Elections)
			return prdt.Lift(k.NextDecision(c.Group), func(next K) K {
				copied := prdt.Ballot{Round: current.Round + 1, Leader: me}
				next.Current.Value.Elections = prdt.Map[prdt.Ballot, prdt.Voting[prdt.Member]]{copied: k.Paxos().Elections[current]}
				return next
			}).If(inScope, k.Current.Number == 0 && current.Leader == me)
		}})
	}
	return p
}

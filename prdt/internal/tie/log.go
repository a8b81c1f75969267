package tie

import (
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
	"github.com/quorate-db/quorate/prdt/internal/proof"
	"github.com/quorate-db/quorate/prdt/internal/scope"
)

// trimmed is a PipelinedLog under the two further preconditions that let a member drop all that
// it knows through a floor. Both links of the tie go through it.
type trimmed struct {
	scope.Pipelined
	floor prdt.Slot
}

func (t trimmed) promise(me prdt.Member, b prdt.Ballot, floor prdt.Slot) prdt.Step[scope.Pipelined] {
	return t.Promise(me, b, floor).If("coversTrimmed", floor >= t.floor)
}

func (t trimmed) propose(first prdt.Group, me prdt.Member, at prdt.Position, q prdt.Members, own scope.Command) prdt.Step[scope.Pipelined] {
	return t.Propose(first, me, at, q, own).If("isKept", at.Slot > t.floor)
}

const (
	lastSlot = 2
	epochs   = lastSlot + 1
)

type logUniverse struct {
	universe[scope.Command]
	scope.Pipeline
	rosters []prdt.Roster
}

// newLogUniverse has three ballots in epoch 0, so that "highest" means something, and two in epoch 1.
func newLogUniverse() logUniverse {
	first, next := scope.Members(3), prdt.RosterOf(scope.C, scope.D)
	commands := []scope.Command{{Value: "x"}, {Value: "s", Next: next}}
	ballots := append(scope.Ballots(scope.A, scope.C, scope.B), prdt.Ballot{Epoch: 1, Round: 1, Leader: scope.C}, prdt.Ballot{Epoch: 1, Round: 2, Leader: scope.D})
	u := logUniverse{
		universeOf(scope.Members(4), ballots, commands),
		scope.Pipeline{First: prdt.Group{Members: first, Quorums: prdt.Majorities()}, Late: true, Repeat: true, Orderly: true},
		[]prdt.Roster{prdt.RosterOf(first...), next},
	}
	for _, b := range ballots {
		u.Terms = append(u.Terms, scope.Term{Ballot: b, Members: u.members, Slots: prdt.Span[prdt.Slot]{First: 1, Last: lastSlot}, Commands: commands, MaxFloor: 1})
	}
	return u
}

func (u logUniverse) structure() proof.Structure {
	s := u.universe.structure(u.First)
	s.Sizes["Slot"], s.Sizes["Epoch"], s.Sizes["Voters"] = lastSlot+2, epochs, len(u.rosters)
	among := func(rule prdt.Quorum) func([]int) int {
		voters := []prdt.Members{u.rosters[0].Members(), u.rosters[1].Members()}
		return relation(func(a []int) bool { return isQuorum(u.quorums[a[1]], voters[a[0]], rule) })
	}
	next := relation(func(a []int) bool { return a[0]+1 == a[1] })
	constant := func(n int) func([]int) int { return func([]int) int { return n } }
	g := s.Givens
	g["electsAmong"], g["acceptsAmong"] = among(u.First.Quorums.Election), among(u.First.Quorums.Proposal)
	g["before"], g["earlier"], g["nextSlot"], g["nextEpoch"] = g["below"], g["below"], next, next
	g["firstSlot"], g["firstEpoch"], g["firstVoters"] = constant(1), constant(0), constant(0)
	g["epoch"] = func(a []int) int { return int(u.ballots[a[0]].Epoch) }
	g["isStop"] = relation(func(a []int) bool { return u.values[a[0]].Next != prdt.Roster{} })
	g["names"] = func(a []int) int { return max(slices.Index(u.rosters, u.values[a[0]].Next), 0) }
	return s
}

func (u logUniverse) facts(l scope.Pipelined) proof.Facts {
	facts := proof.Facts{}
	for b, election := range l.Elections {
		for cast := range election {
			add(facts, "promised", u.member(cast.By), u.ballot(b), int(cast.For))
		}
	}
	for at, in := range l.Instances {
		if command, known := in.Proposal.Value(); known {
			add(facts, "proposed", u.ballot(at.Ballot), int(at.Slot), u.value(command))
		}
		for cast := range in.Votes {
			add(facts, "voted", u.member(cast.By), u.ballot(at.Ballot), int(at.Slot))
		}
	}
	return facts
}

// decisions lists each decided slot with its value, and then each epoch with its voters.
func (u logUniverse) decisions(l scope.Pipelined, facts proof.Facts) (inGo, inSpec []int) {
	for i, v := range u.decided(l.Decision(u.First)...) {
		inGo = append(inGo, i+1, v)
	}
	for e := range epochs {
		if voters := l.Group(u.First, prdt.EpochNumber(e)).Members; len(voters) > 0 {
			inGo = append(inGo, e, slices.Index(u.rosters, prdt.RosterOf(voters...)))
		}
	}
	for _, name := range []string{"decided", "votes"} {
		for i := range lastSlot + 2 {
			for j := range max(len(u.values), len(u.rosters)) {
				if facts.Has(proof.Fact{Relation: name, Args: [3]int{i, j}}) {
					inSpec = append(inSpec, i, j)
				}
			}
		}
	}
	return inGo, inSpec
}

func (u logUniverse) calls() []call[scope.Pipelined] {
	type K = scope.Pipelined
	var calls []call[K]
	for floor := range prdt.Slot(2) {
		local := proof.Facts{}
		for s := range floor + 1 {
			add(local, "trimmed", int(s))
		}
		bind := func(action string, do func(K) prdt.Step[K], args ...int) {
			calls = append(calls, call[K]{action, args, do, local})
		}
		for m, me := range u.members {
			for n, b := range u.ballots {
				for s := range prdt.Slot(lastSlot) {
					at := prdt.Position{Ballot: b, Slot: s + 1}
					bind("promise", func(k K) prdt.Step[K] { return trimmed{k, floor}.promise(me, b, s) }, m, n, int(s))
					bind("vote", func(k K) prdt.Step[K] { return k.Vote(me, at) }, m, n, int(at.Slot))
					for q, quorum := range u.quorums {
						if v := int(floor); me == b.Leader || me == scope.A {
							bind("propose", func(k K) prdt.Step[K] { return trimmed{k, floor}.propose(u.First, me, at, quorum, u.values[v]) }, m, n, int(at.Slot), q, v)
						}
					}
				}
			}
		}
	}
	return calls
}

func pipelinedLog(spec *proof.Spec, runs int) (Tally, error) {
	u := newLogUniverse()
	b := &binding[scope.Pipelined]{Evaluator: spec.Evaluator(u.structure()), facts: u.facts, calls: u.calls(), walk: "walk", decisions: u.decisions}
	// The third leader inherits two values. Then the next epoch meets votes from behind the stop.
	b.rare = []string{
		"a: promise(1.a, floor 0)", "b: promise(1.a, floor 0)", "a: propose(1.a, slot 1, [a b], x)", "a: vote(1.a, slot 1)",
		"c: promise(2.c, floor 0)", "b: promise(2.c, floor 0)", "c: propose(2.c, slot 1, [b c], s→[c d])", "c: vote(2.c, slot 1)",
		"c: propose(2.c, slot 2, [b c], x)", "c: vote(2.c, slot 2)", "a: vote(2.c, slot 1)", "a: vote(2.c, slot 2)",
		"b: promise(3.b, floor 0)", "a: promise(3.b, floor 0)", "c: promise(3.b, floor 1)",
		"c: promise(1/1.c, floor 1)", "d: promise(1/1.c, floor 0)", "c: propose(1/1.c, slot 2, [c d], s→[c d])",
		"c: vote(1/1.c, slot 2)", "d: vote(1/1.c, slot 2)",
	}
	return tieOn(b, scope.Log(u.Pipeline), check.Options{Runs: 2 * runs}, check.Options{Delivery: check.Wire, Runs: runs})
}

package prdt_test

import (
	"fmt"

	"github.com/quorate-db/quorate/prdt"
)

const a, b, c prdt.Member = 0xa, 0xb, 0xc

var group = prdt.Group{Members: prdt.Members{a, b, c}, Quorums: prdt.Majorities()}

// Three members choose a pet. Each has its own knowledge, and merges are all that passes between them.
func ExampleVoting() {
	var atA, atB, atC prdt.Voting[string]
	atA = prdt.Apply(atA, atA.VoteFor(a, "cat"))
	atB = prdt.Apply(atB, atB.VoteFor(b, "cat"))
	atC = prdt.Apply(atC, atC.VoteFor(c, "dog"))
	fmt.Println("b alone:", atB.Decision(group.Members, prdt.Majority))

	atB = atB.Merge(atA)
	fmt.Println("b, having heard a:", atB.Decision(group.Members, prdt.Majority))
	atC = atC.Merge(atB)
	fmt.Println("c, having heard b:", atC.Decision(group.Members, prdt.Majority))
	fmt.Println("c voting again:", atC.VoteFor(c, "cat").Unmet())
	// Output:
	// b alone: undecided
	// b, having heard a: cat
	// c, having heard b: cat
	// c voting again: [hasNotVoted]
}

func ExampleParallelVoting() {
	var p prdt.ParallelVoting[string, int]
	for _, me := range []prdt.Member{a, b} {
		p = prdt.Apply(p, p.InFirst(p.First.VoteFor(me, "cat")))
		fmt.Println(p.Decision(group.Members, prdt.Majority))
		p = prdt.Apply(p, p.InSecond(p.Second.VoteFor(me, 2)))
	}
	fmt.Println(p.Decision(group.Members, prdt.Majority))
	// Output:
	// undecided
	// undecided
	// {cat 2}
}

// A second leader finds the first one's vote in a promise, and proposes that value instead of its own.
func ExamplePaxos() {
	first, second := prdt.Ballot{Round: 1, Leader: a}, prdt.Ballot{Round: 2, Leader: c}
	var p prdt.Paxos[string]
	p = prdt.Apply(p, p.Phase1a(a, first))
	p = prdt.Apply(p, p.Phase1b(b, first))
	p = prdt.Apply(p, p.Phase2a(group, a, first, prdt.Members{a, b}, "x"))

	p = prdt.Apply(p, p.Phase1a(c, second))
	p = prdt.Apply(p, p.Phase1b(a, second))
	p = prdt.Apply(p, p.Phase2a(group, c, second, prdt.Members{a, c}, "y"))
	fmt.Println("accepting y:", p.Phase2b(b, second, "y").Unmet())
	p = prdt.Apply(p, p.Phase2b(b, second, "x"))
	fmt.Println("decision:", p.Decision(group))
	// Output:
	// accepting y: [hasProposal]
	// decision: x
}

// ballot returns the actions by which a leader and one follower decide a value.
func ballot[V comparable](g prdt.Group, leader, follower prdt.Member, value V) []func(prdt.Paxos[V]) prdt.Step[prdt.Paxos[V]] {
	type step = prdt.Step[prdt.Paxos[V]]
	n := prdt.Ballot{Round: 1, Leader: leader}
	return []func(prdt.Paxos[V]) step{
		func(p prdt.Paxos[V]) step { return p.Phase1a(leader, n) },
		func(p prdt.Paxos[V]) step { return p.Phase1b(follower, n) },
		func(p prdt.Paxos[V]) step { return p.Phase2a(g, leader, n, prdt.Members{leader, follower}, value) },
		func(p prdt.Paxos[V]) step { return p.Phase2b(follower, n, value) },
	}
}

// Changing one part: among five members, two decide a proposal if an election takes four.
func ExampleFlexible() {
	const d, e prdt.Member = 0xd, 0xe
	five := prdt.Group{Members: prdt.Members{a, b, c, d, e}, Quorums: prdt.Flexible(2)}
	n := prdt.Ballot{Round: 1, Leader: a}
	var p prdt.Paxos[string]
	p = prdt.Apply(p, p.Phase1a(a, n))
	for _, me := range []prdt.Member{b, c, d} {
		p = prdt.Apply(p, p.Phase1b(me, n))
	}
	fmt.Println("elected by three:", p.Phase2a(five, a, n, prdt.Members{a, b, c}, "x").Unmet())
	p = prdt.Apply(p, p.Phase2a(five, a, n, prdt.Members{a, b, c, d}, "x"))
	p = prdt.Apply(p, p.Phase2b(e, n, "x"))
	fmt.Println("accepted by two:", p.Decision(five))
	// Output:
	// elected by three: [isQuorum]
	// accepted by two: x
}

// Robots agree on who takes the next task. Once it has begun, nobody needs that decision again.
func ExampleEpochPaxos() {
	var robots prdt.EpochPaxos[string]
	for _, task := range []string{"a fetches the crate", "c welds the frame"} {
		fmt.Println("moving on early:", robots.NextDecision(group).Unmet())
		for _, action := range ballot(group, a, c, task) {
			robots = prdt.Apply(robots, robots.InPaxos(action(robots.Paxos())))
		}
		fmt.Println(robots.Decision(group))
		robots = prdt.Apply(robots, robots.NextDecision(group))
	}
	// Output:
	// moving on early: [isDecided]
	// a fetches the crate in epoch 0
	// moving on early: [isDecided]
	// c welds the frame in epoch 1
}

// After one election, each further value takes phase 2 only.
func ExampleMultiPaxos() {
	var m prdt.MultiPaxos[string]
	for _, action := range ballot(group, a, b, "x") {
		m = prdt.Apply(m, m.InPaxos(action(m.Paxos())))
	}
	m = prdt.Apply(m, m.NextDecision(group))
	for _, action := range ballot(group, a, b, "y")[2:] {
		m = prdt.Apply(m, m.InPaxos(action(m.Paxos())))
	}
	fmt.Println(m.Decision(group))
	// Output: y in epoch 1
}

func ExampleSequencePaxos() {
	var s prdt.SequencePaxos[string]
	for i, transaction := range []string{"deposit", "transfer"} {
		s = prdt.Apply(s, s.NextDecision(group))
		for _, action := range ballot(group, a, b, transaction) {
			s = prdt.Apply(s, s.InPaxos(i, action(s.Paxos(i))))
		}
	}
	fmt.Println(s.Decision(group))
	// Output: [deposit transfer]
}

// In a shop, the steps of one order follow each other, and different orders do not wait for each other.
func ExampleGenPaxos() {
	var shop prdt.GenPaxos[string, string]
	decide := func(id, value string, after ...string) {
		shop = prdt.Apply(shop, shop.NextDecision(group, id, after...))
		for _, action := range ballot(group, a, b, value) {
			shop = prdt.Apply(shop, shop.InPaxos(id, action(shop.Paxos(id))))
		}
	}
	decide("1/checkout", "a lamp")
	decide("2/checkout", "a chair")
	decide("2/payment", "by card", "2/checkout")
	fmt.Println("delivering order 1:", shop.NextDecision(group, "1/delivery", "1/payment").Unmet())
	decide("2/delivery", "on Monday", "2/payment")
	fmt.Println(shop.Decision(group))
	// Output:
	// delivering order 1: [isDecided]
	// map[1/checkout:a lamp 2/checkout:a chair 2/delivery:on Monday 2/payment:by card]
}

func ExampleReconfigurablePaxos() {
	r, q := prdt.NewReconfigurablePaxos[string](group.Members), prdt.Majorities()
	for _, action := range ballot(r.Group(q), a, b, "x") {
		r = prdt.Apply(r, r.InPaxos(action(r.Paxos())))
	}
	for _, action := range ballot(r.Group(q), a, b, prdt.RosterOf(b, c, 0xd)) {
		r = prdt.Apply(r, r.InNextMembers(action(r.NextMembers())))
	}
	fmt.Println(r.Decision(q))
	r = prdt.Apply(r, r.NextDecision(q))
	fmt.Println(r.Decision(q), "among", r.Group(q).Members)
	// Output:
	// {x [b c d]} in epoch 0
	// undecided in epoch 1 among [b c d]
}

// Three slots are in flight at once. The second is a stop, which voids the third.
func ExampleLog() {
	log := prdt.NewLog[string](prdt.Majorities(), 0, prdt.Configuration{Voters: group.Members})
	n, quorum := prdt.Ballot{Round: 1, Leader: a}, prdt.Members{a, b}
	for _, me := range quorum {
		log.Merge(log.Promise(me, n))
	}
	for i, entry := range []prdt.Entry[string]{{Value: "x"}, {Value: "stop", Next: prdt.Members{b, c}}, {Value: "y"}} {
		proposal, _ := log.Propose(a, n, prdt.Slot(i+1), quorum, entry)
		log.Merge(proposal)
	}
	for _, me := range quorum {
		votes, _ := log.Vote(me, n, prdt.Span[prdt.Slot]{First: 1, Last: 3})
		log.Merge(votes)
	}
	fmt.Println(log.Decided(), log.Decision(1).Value, log.Configuration())
	// Output: 2 x {1 [b c]}
}

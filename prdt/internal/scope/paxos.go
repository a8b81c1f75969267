package scope

import (
	"fmt"
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
)

// Contest is the scope of one Paxos instance.
type Contest[V comparable] struct {
	prdt.Group
	Ballots []prdt.Ballot
	Values  []V
	// Wild also tries what the preconditions refuse out of hand: proposing in another's ballot,
	// and with any set of members as the quorum. That reaches no more states unless a
	// precondition is taken out, and takes longer.
	Wild bool
}

// Ballots returns the ballots of rounds 1, 2, ... with the given leaders.
func Ballots(leaders ...prdt.Member) []prdt.Ballot {
	var ballots []prdt.Ballot
	for i, leader := range leaders {
		ballots = append(ballots, prdt.Ballot{Round: prdt.Round(i + 1), Leader: leader})
	}
	return ballots
}

// Among returns the contest of n members with majorities, the values x and y, and one ballot for each leader.
func Among(n int, leaders ...prdt.Member) Contest[string] {
	return Contest[string]{Group: prdt.Group{Members: Members(n), Quorums: prdt.Majorities()}, Ballots: Ballots(leaders...), Values: []string{"x", "y"}}
}

// With returns the contest with other quorums.
func (c Contest[V]) With(q prdt.Quorums) Contest[V] {
	c.Quorums = q
	return c
}

// Of returns the contest with other values.
func (c Contest[V]) Of(values ...V) Contest[V] {
	c.Values = values
	return c
}

func (c Contest[V]) wild() Contest[V] {
	c.Wild = true
	return c
}

// instance says where a Paxos instance lies within knowledge K.
type instance[K any, V comparable] struct {
	label string
	get   func(K) (prdt.Paxos[V], prdt.Group)
	put   func(K, prdt.Ballot, prdt.Step[prdt.Paxos[V]]) prdt.Step[K]
	// anyGroup means that the group varies, so any set of members may turn out to be a quorum.
	anyGroup bool
}

func (in instance[K, V]) actions(c Contest[V]) []check.Action[K] {
	type Step = prdt.Step[prdt.Paxos[V]]
	var actions []check.Action[K]
	for _, b := range c.Ballots {
		for _, me := range c.Members {
			add := func(name, offers string, do func(prdt.Paxos[V], prdt.Group) Step) {
				actions = append(actions, check.Action[K]{
					By: me, Name: name + in.label, Offers: offers,
					Do: func(k K) prdt.Step[K] { return in.put(k, b, do(in.get(k))) },
				})
			}
			leads := me == b.Leader || c.Wild
			if me == b.Leader {
				add(fmt.Sprintf("phase1a(%v)", b), "", func(p prdt.Paxos[V], _ prdt.Group) Step { return p.Phase1a(me, b) })
			} else {
				add(fmt.Sprintf("phase1b(%v)", b), "", func(p prdt.Paxos[V], _ prdt.Group) Step { return p.Phase1b(me, b) })
			}
			for _, v := range c.Values {
				for _, q := range Subsets(c.Members) {
					if leads && (c.Wild || in.anyGroup || c.Elects(q)) {
						add(fmt.Sprintf("phase2a(%v, %v, %v)", b, q, v), fmt.Sprint(v), func(p prdt.Paxos[V], g prdt.Group) Step { return p.Phase2a(g, me, b, q, v) })
					}
				}
				add(fmt.Sprintf("phase2b(%v, %v)", b, v), "", func(p prdt.Paxos[V], _ prdt.Group) Step { return p.Phase2b(me, b, v) })
			}
		}
	}
	return actions
}

func byEveryone[K any](members prdt.Members, name string, do func(K) prdt.Step[K]) []check.Action[K] {
	var actions []check.Action[K]
	for _, me := range members {
		actions = append(actions, check.Action[K]{By: me, Name: name, Do: do})
	}
	return actions
}

// Paxos is one contest.
func Paxos(c Contest[string]) check.Protocol[prdt.Paxos[string], prdt.Decision[string]] {
	type K = prdt.Paxos[string]
	return check.Protocol[K, prdt.Decision[string]]{
		Name: "Paxos", Members: c.Members,
		Actions: instance[K, string]{
			get: func(k K) (K, prdt.Group) { return k, c.Group },
			put: func(_ K, _ prdt.Ballot, step prdt.Step[K]) prdt.Step[K] { return step },
		}.actions(c),
		Decision:      func(k K) prdt.Decision[string] { return k.Decision(c.Group) },
		DecisionReads: func(k K) K { return K{Proposals: k.Proposals} },
		Values:        func(d prdt.Decision[string]) []string { return valuesOf(d) },
	}
}

// Epochs bounds a protocol with epochs. Each epoch has the number of ballots, counted from the
// first of the contest, that its element gives.
type Epochs []int

func (e Epochs) allow(n prdt.EpochNumber, ballots []prdt.Ballot, b prdt.Ballot) bool {
	return slices.Index(ballots, b) < e[n]
}

func (e Epochs) goOnAfter(n prdt.EpochNumber) bool { return int(n)+1 < len(e) }

func latestValues(d prdt.Latest[string]) []string { return valuesOf(d.Decision) }

// EpochPaxos holds the contest anew in each epoch.
func EpochPaxos(c Contest[string], epochs Epochs) check.Protocol[prdt.EpochPaxos[string], prdt.Latest[string]] {
	type K = prdt.EpochPaxos[string]
	actions := instance[K, string]{
		get: func(k K) (prdt.Paxos[string], prdt.Group) { return k.Paxos(), c.Group },
		put: func(k K, b prdt.Ballot, step prdt.Step[prdt.Paxos[string]]) prdt.Step[K] {
			return k.InPaxos(step).If(inScope, epochs.allow(k.Current.Number, c.Ballots, b))
		},
	}.actions(c)
	next := func(k K) prdt.Step[K] { return k.NextDecision(c.Group).If(inScope, epochs.goOnAfter(k.Current.Number)) }
	return check.Protocol[K, prdt.Latest[string]]{
		Name: "EpochPaxos", Members: c.Members,
		Actions:  append(actions, byEveryone(c.Members, "nextDecision", next)...),
		Decision: func(k K) prdt.Latest[string] { return k.Decision(c.Group) },
		DecisionReads: func(k K) K {
			k.Current.Value.Elections = nil
			return k
		},
		Values: latestValues,
	}
}

// MultiPaxos holds the contest's elections once, and its proposals anew in each epoch.
func MultiPaxos(c Contest[string], epochs Epochs) check.Protocol[prdt.MultiPaxos[string], prdt.Latest[string]] {
	type K = prdt.MultiPaxos[string]
	actions := instance[K, string]{
		get: func(k K) (prdt.Paxos[string], prdt.Group) { return k.Paxos(), c.Group },
		put: func(k K, b prdt.Ballot, step prdt.Step[prdt.Paxos[string]]) prdt.Step[K] {
			delta, _ := step.Delta()
			return k.InPaxos(step).If(inScope, len(delta.Elections) > 0 || epochs.allow(k.Proposals.Number, c.Ballots, b))
		},
	}.actions(c)
	next := func(k K) prdt.Step[K] {
		return k.NextDecision(c.Group).If(inScope, epochs.goOnAfter(k.Proposals.Number))
	}
	return check.Protocol[K, prdt.Latest[string]]{
		Name: "MultiPaxos", Members: c.Members,
		Actions:       append(actions, byEveryone(c.Members, "nextDecision", next)...),
		Decision:      func(k K) prdt.Latest[string] { return k.Decision(c.Group) },
		DecisionReads: func(k K) K { return K{Proposals: k.Proposals} },
		Values:        latestValues,
	}
}

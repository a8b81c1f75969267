package scope

import (
	"fmt"
	"maps"
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
)

// SequencePaxos holds one contest after another. All have the same group.
func SequencePaxos(contests ...Contest[string]) check.Protocol[prdt.SequencePaxos[string], prdt.Sequence[string]] {
	type K = prdt.SequencePaxos[string]
	g := contests[0].Group
	var actions []check.Action[K]
	for i, c := range contests {
		actions = append(actions, instance[K, string]{
			label: fmt.Sprintf(" in instance %d", i),
			get:   func(k K) (prdt.Paxos[string], prdt.Group) { return k.Paxos(i), g },
			put:   func(k K, _ prdt.Ballot, step prdt.Step[prdt.Paxos[string]]) prdt.Step[K] { return k.InPaxos(i, step) },
		}.actions(c)...)
	}
	next := func(k K) prdt.Step[K] { return k.NextDecision(g).If(inScope, len(k.Instances) < len(contests)) }
	return check.Protocol[K, prdt.Sequence[string]]{
		Name: "SequencePaxos", Members: g.Members,
		Initial:  prdt.Apply(K{}, next(K{})),
		Actions:  append(actions, byEveryone(g.Members, "nextDecision", next)...),
		Decision: func(k K) prdt.Sequence[string] { return k.Decision(g) },
		DecisionReads: func(k K) (read K) {
			for _, p := range k.Instances {
				read.Instances = append(read.Instances, prdt.Paxos[string]{Proposals: p.Proposals})
			}
			return read
		},
		Values: func(d prdt.Sequence[string]) []string { return valuesOf(d...) },
	}
}

// Task is one operation of a GenPaxos scope. The leader of its first ballot opens it.
type Task struct {
	Contest[string]
	After []int
}

// GenPaxos holds a contest for each task, whose index is its ID. All have the same group.
func GenPaxos(tasks ...Task) check.Protocol[prdt.GenPaxos[int, string], prdt.Decisions[int, string]] {
	type K = prdt.GenPaxos[int, string]
	g := tasks[0].Group
	var actions []check.Action[K]
	for id, task := range tasks {
		actions = append(actions, check.Action[K]{
			By: task.Ballots[0].Leader, Name: fmt.Sprintf("nextDecision(%d, %v)", id, task.After),
			Do: func(k K) prdt.Step[K] { return k.NextDecision(g, id, task.After...) },
		})
		actions = append(actions, instance[K, string]{
			label: fmt.Sprintf(" in operation %d", id),
			get:   func(k K) (prdt.Paxos[string], prdt.Group) { return k.Paxos(id), g },
			put:   func(k K, _ prdt.Ballot, step prdt.Step[prdt.Paxos[string]]) prdt.Step[K] { return k.InPaxos(id, step) },
		}.actions(task.Contest)...)
	}
	return check.Protocol[K, prdt.Decisions[int, string]]{
		Name: "GenPaxos", Members: g.Members, Actions: actions,
		Decision: func(k K) prdt.Decisions[int, string] { return k.Decision(g) },
		DecisionReads: func(k K) K {
			read := K{Operations: prdt.Map[int, prdt.Operation[int, string]]{}}
			for id, o := range k.Operations {
				if len(o.Paxos.Proposals) > 0 {
					read.Operations[id] = prdt.Operation[int, string]{Paxos: prdt.Paxos[string]{Proposals: o.Paxos.Proposals}}
				}
			}
			return read
		},
		Values: func(d prdt.Decisions[int, string]) []string { return valuesOf(slices.Collect(maps.Values(d))...) },
	}
}

// Handover is the scope of a ReconfigurablePaxos: each epoch holds one contest for its value and
// one for its successors. Both are among everyone who is ever a member.
type Handover struct {
	First       prdt.Members
	Values      Contest[string]
	ValueEpochs Epochs
	Next        Contest[prdt.Roster]
	NextEpochs  Epochs
}

// Rosters returns the contest for the given rosters that has c's group and ballots.
func Rosters(c Contest[string], rosters ...prdt.Roster) Contest[prdt.Roster] {
	return Contest[prdt.Roster]{c.Group, c.Ballots, rosters, c.Wild}
}

// ReconfigurablePaxos lets only the members of an epoch act in it.
func ReconfigurablePaxos(h Handover) check.Protocol[prdt.ReconfigurablePaxos[string], prdt.Latest[prdt.Pair[string, prdt.Roster]]] {
	type K = prdt.ReconfigurablePaxos[string]
	type Outcome = prdt.Latest[prdt.Pair[string, prdt.Roster]]
	q := h.Values.Quorums
	actions := instance[K, string]{
		anyGroup: true,
		get:      func(k K) (prdt.Paxos[string], prdt.Group) { return k.Paxos(), k.Group(q) },
		put: func(k K, b prdt.Ballot, step prdt.Step[prdt.Paxos[string]]) prdt.Step[K] {
			return k.InPaxos(step).If(inScope, h.ValueEpochs.allow(k.Current.Number, h.Values.Ballots, b))
		},
	}.actions(h.Values)
	actions = append(actions, instance[K, prdt.Roster]{
		anyGroup: true, label: " for the next members",
		get: func(k K) (prdt.Paxos[prdt.Roster], prdt.Group) { return k.NextMembers(), k.Group(q) },
		put: func(k K, b prdt.Ballot, step prdt.Step[prdt.Paxos[prdt.Roster]]) prdt.Step[K] {
			return k.InNextMembers(step).If(inScope, h.NextEpochs.allow(k.Current.Number, h.Next.Ballots, b))
		},
	}.actions(h.Next)...)
	actions = append(actions, byEveryone(h.Values.Members, "nextDecision", func(k K) prdt.Step[K] {
		return k.NextDecision(q).If(inScope, h.ValueEpochs.goOnAfter(k.Current.Number))
	})...)
	for i, a := range actions {
		actions[i].Do = func(k K) prdt.Step[K] { return a.Do(k).If(inScope, k.Current.Value.Members.Has(a.By)) }
	}
	return check.Protocol[K, Outcome]{
		Name: "ReconfigurablePaxos", Members: h.Values.Members, Actions: actions,
		Initial:  prdt.NewReconfigurablePaxos[string](h.First),
		Decision: func(k K) Outcome { return k.Decision(q) },
		DecisionReads: func(k K) K {
			k.Current.Value.Inner.Elections, k.Current.Value.NextMembers.Elections = nil, nil
			return k
		},
		Values: func(d Outcome) []string { return pairValues(d.Decision) },
	}
}

package prdt

import (
	"maps"
	"slices"
)

// ReconfigurablePaxos decides, in each epoch, a value and the members of the next epoch.
type ReconfigurablePaxos[V comparable] struct {
	Current Epoch[ConfigurationRound[V]]
}

// ConfigurationRound is one epoch of a [ReconfigurablePaxos].
type ConfigurationRound[V comparable] struct {
	Members     Set[Member]
	NextMembers Paxos[Roster]
	Inner       Paxos[V]
}

// NewReconfigurablePaxos returns the knowledge that every member starts from.
func NewReconfigurablePaxos[V comparable](first Members) ReconfigurablePaxos[V] {
	return inRound(0, ConfigurationRound[V]{Members: SetOf(first...)})
}

func inRound[V comparable](n EpochNumber, round ConfigurationRound[V]) ReconfigurablePaxos[V] {
	return ReconfigurablePaxos[V]{Epoch[ConfigurationRound[V]]{n, round}}
}

// Merge merges the members and both instances.
func (c ConfigurationRound[V]) Merge(other ConfigurationRound[V]) ConfigurationRound[V] {
	return MergeFields(c, other)
}

// Merge keeps the later epoch.
func (r ReconfigurablePaxos[V]) Merge(other ReconfigurablePaxos[V]) ReconfigurablePaxos[V] {
	return MergeFields(r, other)
}

// Group is the group that runs both instances of the current epoch.
func (r ReconfigurablePaxos[V]) Group(q Quorums) Group {
	return Group{slices.Sorted(maps.Keys(r.Current.Value.Members)), q}
}

// Paxos is the instance that decides the current epoch's value.
func (r ReconfigurablePaxos[V]) Paxos() Paxos[V] { return r.Current.Value.Inner }

// NextMembers is the instance that decides the next epoch's members.
func (r ReconfigurablePaxos[V]) NextMembers() Paxos[Roster] { return r.Current.Value.NextMembers }

// InPaxos makes an action of r.Paxos() into one of the whole. The delta repeats the members,
// so that nobody can enter the epoch without knowing them.
func (r ReconfigurablePaxos[V]) InPaxos(step Step[Paxos[V]]) Step[ReconfigurablePaxos[V]] {
	return Lift(step, func(delta Paxos[V]) ReconfigurablePaxos[V] {
		return inRound(r.Current.Number, ConfigurationRound[V]{Members: r.Current.Value.Members, Inner: delta})
	})
}

// InNextMembers is InPaxos for an action of r.NextMembers().
func (r ReconfigurablePaxos[V]) InNextMembers(step Step[Paxos[Roster]]) Step[ReconfigurablePaxos[V]] {
	return Lift(step, func(delta Paxos[Roster]) ReconfigurablePaxos[V] {
		return inRound(r.Current.Number, ConfigurationRound[V]{Members: r.Current.Value.Members, NextMembers: delta})
	})
}

// NextDecision is the action of handing over to the next members, once both instances are decided.
func (r ReconfigurablePaxos[V]) NextDecision(q Quorums) Step[ReconfigurablePaxos[V]] {
	g := r.Group(q)
	next, knowsNextMembers := r.NextMembers().Decision(g).Value()
	preconditions := Require("knowsNextMembers", knowsNextMembers).And("isDecided", r.Paxos().Decision(g).IsDecided())
	return Act(preconditions, func() ReconfigurablePaxos[V] {
		return inRound(r.Current.Number+1, ConfigurationRound[V]{Members: SetOf(next.Members()...)})
	})
}

// Decision is the current epoch's value and successors, once both are decided.
func (r ReconfigurablePaxos[V]) Decision(q Quorums) Latest[Pair[V, Roster]] {
	g := r.Group(q)
	return Latest[Pair[V, Roster]]{r.Current.Number, Both(r.Paxos().Decision(g), r.NextMembers().Decision(g))}
}

package prdt

// EpochPaxos decides one value after another and keeps only the current one.
type EpochPaxos[V comparable] struct {
	Current Epoch[Paxos[V]]
}

// Merge keeps the later epoch.
func (e EpochPaxos[V]) Merge(other EpochPaxos[V]) EpochPaxos[V] { return MergeFields(e, other) }

// Paxos is the instance that decides the current epoch.
func (e EpochPaxos[V]) Paxos() Paxos[V] { return e.Current.Value }

// InPaxos makes an action of e.Paxos() into one of the whole.
func (e EpochPaxos[V]) InPaxos(step Step[Paxos[V]]) Step[EpochPaxos[V]] {
	return Lift(step, func(delta Paxos[V]) EpochPaxos[V] {
		return EpochPaxos[V]{Epoch[Paxos[V]]{e.Current.Number, delta}}
	})
}

// NextDecision is the action of leaving a decided epoch for a fresh one.
func (e EpochPaxos[V]) NextDecision(g Group) Step[EpochPaxos[V]] {
	return Act(Require("isDecided", e.Paxos().Decision(g).IsDecided()), func() EpochPaxos[V] {
		return EpochPaxos[V]{Epoch[Paxos[V]]{Number: e.Current.Number + 1}}
	})
}

// Decision is that of the current epoch.
func (e EpochPaxos[V]) Decision(g Group) Latest[V] {
	return Latest[V]{e.Current.Number, e.Paxos().Decision(g)}
}

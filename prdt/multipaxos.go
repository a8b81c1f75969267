package prdt

// MultiPaxos is [EpochPaxos] with a leader that stays. The elections stand outside the epoch,
// so one promise covers all epochs: an elected leader goes straight to phase 2 in each new one,
// and no new epoch frees a member from what it has promised.
type MultiPaxos[V comparable] struct {
	Elections Map[Ballot, Voting[Member]]
	Proposals Epoch[Map[Ballot, Voting[V]]]
}

// Merge keeps all elections, and the proposals of the later epoch.
func (m MultiPaxos[V]) Merge(other MultiPaxos[V]) MultiPaxos[V] { return MergeFields(m, other) }

// Paxos is the instance that decides the current epoch.
func (m MultiPaxos[V]) Paxos() Paxos[V] { return Paxos[V]{m.Elections, m.Proposals.Value} }

// InPaxos makes an action of m.Paxos() into one of the whole.
func (m MultiPaxos[V]) InPaxos(step Step[Paxos[V]]) Step[MultiPaxos[V]] {
	return Lift(step, func(delta Paxos[V]) MultiPaxos[V] {
		return MultiPaxos[V]{delta.Elections, Epoch[Map[Ballot, Voting[V]]]{m.Proposals.Number, delta.Proposals}}
	})
}

// NextDecision is the action of leaving a decided epoch for a fresh one.
func (m MultiPaxos[V]) NextDecision(g Group) Step[MultiPaxos[V]] {
	return Act(Require("isDecided", m.Paxos().Decision(g).IsDecided()), func() MultiPaxos[V] {
		return MultiPaxos[V]{Proposals: Epoch[Map[Ballot, Voting[V]]]{Number: m.Proposals.Number + 1}}
	})
}

// Decision is that of the current epoch.
func (m MultiPaxos[V]) Decision(g Group) Latest[V] {
	return Latest[V]{m.Proposals.Number, m.Paxos().Decision(g)}
}

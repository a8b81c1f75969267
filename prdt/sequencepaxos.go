package prdt

// SequencePaxos decides one value after another and keeps them all. Instances count from 0.
type SequencePaxos[V comparable] struct {
	Instances List[Paxos[V]]
}

// Merge merges instance by instance.
func (s SequencePaxos[V]) Merge(other SequencePaxos[V]) SequencePaxos[V] {
	return MergeFields(s, other)
}

// Paxos is instance i, which is empty until it is opened.
func (s SequencePaxos[V]) Paxos(i int) Paxos[V] {
	if !s.isOpen(i) {
		return Paxos[V]{}
	}
	return s.Instances[i]
}

func (s SequencePaxos[V]) isOpen(i int) bool { return 0 <= i && i < len(s.Instances) }

// InPaxos makes an action of s.Paxos(i) into one of the whole.
func (s SequencePaxos[V]) InPaxos(i int, step Step[Paxos[V]]) Step[SequencePaxos[V]] {
	return Lift(step, func(delta Paxos[V]) SequencePaxos[V] {
		return SequencePaxos[V]{append(make(List[Paxos[V]], i, i+1), delta)}
	}).If("isOpen", s.isOpen(i))
}

// NextDecision is the action of opening one more instance, once all before it are decided.
func (s SequencePaxos[V]) NextDecision(g Group) Step[SequencePaxos[V]] {
	return Act(Require("isDecided", len(s.Decision(g)) == len(s.Instances)), func() SequencePaxos[V] {
		return SequencePaxos[V]{make(List[Paxos[V]], len(s.Instances)+1)}
	})
}

// Decision is the values of the instances, up to the first that is undecided.
func (s SequencePaxos[V]) Decision(g Group) Sequence[V] {
	var decided Sequence[V]
	for _, instance := range s.Instances {
		if !decided.extend(instance.Decision(g)) {
			break
		}
	}
	return decided
}

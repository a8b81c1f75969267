package prdt

// GenPaxos decides operations in a partial order: each waits only for its predecessors.
// Whoever opens an operation must give it an ID that nobody else uses.
type GenPaxos[ID, V comparable] struct {
	Operations Map[ID, Operation[ID, V]]
}

// Operation is one decision of a [GenPaxos].
type Operation[ID, V comparable] struct {
	Paxos        Paxos[V]
	Predecessors Set[ID]
}

// Merge merges the instance and the predecessors.
func (o Operation[ID, V]) Merge(other Operation[ID, V]) Operation[ID, V] {
	return MergeFields(o, other)
}

// Merge merges operation by operation.
func (p GenPaxos[ID, V]) Merge(other GenPaxos[ID, V]) GenPaxos[ID, V] { return MergeFields(p, other) }

// Paxos is the instance that decides the operation, which is empty until it is opened.
func (p GenPaxos[ID, V]) Paxos(id ID) Paxos[V] { return p.Operations[id].Paxos }

// InPaxos makes an action of p.Paxos(id) into one of the whole. The delta repeats the
// predecessors, so that nobody can learn of the operation without them.
func (p GenPaxos[ID, V]) InPaxos(id ID, step Step[Paxos[V]]) Step[GenPaxos[ID, V]] {
	operation, isOpen := p.Operations[id]
	return Lift(step, func(delta Paxos[V]) GenPaxos[ID, V] {
		return GenPaxos[ID, V]{Map[ID, Operation[ID, V]]{id: {delta, operation.Predecessors}}}
	}).If("isOpen", isOpen)
}

// NextDecision is the action of opening an operation, once its predecessors are decided.
func (p GenPaxos[ID, V]) NextDecision(g Group, id ID, predecessors ...ID) Step[GenPaxos[ID, V]] {
	_, isOpen := p.Operations[id]
	isDecided := true
	for _, predecessor := range predecessors {
		isDecided = isDecided && p.Paxos(predecessor).Decision(g).IsDecided()
	}
	return Act(Require("isNew", !isOpen).And("isDecided", isDecided), func() GenPaxos[ID, V] {
		return GenPaxos[ID, V]{Map[ID, Operation[ID, V]]{id: {Predecessors: SetOf(predecessors...)}}}
	})
}

// Decision is the value of each operation that is decided.
func (p GenPaxos[ID, V]) Decision(g Group) Decisions[ID, V] {
	decided := Decisions[ID, V]{}
	for id, operation := range p.Operations {
		if d := operation.Paxos.Decision(g); d != (Decision[V]{}) {
			decided[id] = d
		}
	}
	return decided
}

package prdt

// Cast is one member's vote for a value.
type Cast[V comparable] struct {
	By  Member
	For V
}

// Voting is a single vote in which each member has one say. It may end undecided.
type Voting[V comparable] Set[Cast[V]]

// Merge returns the votes of both.
func (v Voting[V]) Merge(other Voting[V]) Voting[V] {
	return Voting[V](Set[Cast[V]](v).Merge(Set[Cast[V]](other)))
}

// VoteOf returns the value that m voted for, if it has voted.
func (v Voting[V]) VoteOf(m Member) (value V, voted bool) {
	for cast := range v {
		if cast.By == m {
			return cast.For, true
		}
	}
	return value, false
}

// HasVoted reports whether m has voted.
func (v Voting[V]) HasVoted(m Member) bool {
	_, voted := v.VoteOf(m)
	return voted
}

// HasVoteFor reports whether anyone has voted for value.
func (v Voting[V]) HasVoteFor(value V) bool {
	for cast := range v {
		if cast.For == value {
			return true
		}
	}
	return false
}

// VoteFor is the action of casting my vote.
func (v Voting[V]) VoteFor(me Member, value V) Step[Voting[V]] {
	return Act(Require("hasNotVoted", !v.HasVoted(me)), func() Voting[V] { return oneVote(me, value) })
}

func oneVote[V comparable](by Member, value V) Voting[V] { return Voting[V]{{by, value}: {}} }

// Decision is the value that a quorum of members has voted for. Votes of others do not count.
// It is safe when any two quorums meet.
func (v Voting[V]) Decision(members Members, quorum Quorum) Decision[V] {
	var decision Decision[V]
	for cast := range v {
		count := 0
		for _, m := range members {
			if _, ok := v[Cast[V]{m, cast.For}]; ok {
				count++
			}
		}
		if count > 0 && count >= quorum(len(members)) {
			decision = decision.Merge(Decided(cast.For))
		}
	}
	return decision
}

// ParallelVoting is two votes that are held at once, and decided when both are.
type ParallelVoting[A, B comparable] struct {
	First  Voting[A]
	Second Voting[B]
}

// Merge merges each vote.
func (p ParallelVoting[A, B]) Merge(other ParallelVoting[A, B]) ParallelVoting[A, B] {
	return MergeFields(p, other)
}

// InFirst makes an action of the first vote into one of the whole.
func (ParallelVoting[A, B]) InFirst(step Step[Voting[A]]) Step[ParallelVoting[A, B]] {
	return Lift(step, func(delta Voting[A]) ParallelVoting[A, B] { return ParallelVoting[A, B]{First: delta} })
}

// InSecond makes an action of the second vote into one of the whole.
func (ParallelVoting[A, B]) InSecond(step Step[Voting[B]]) Step[ParallelVoting[A, B]] {
	return Lift(step, func(delta Voting[B]) ParallelVoting[A, B] { return ParallelVoting[A, B]{Second: delta} })
}

// Decision is the pair of both decisions.
func (p ParallelVoting[A, B]) Decision(members Members, quorum Quorum) Decision[Pair[A, B]] {
	return Both(p.First.Decision(members, quorum), p.Second.Decision(members, quorum))
}

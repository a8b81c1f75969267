package prdt

import "fmt"

// Domain is the constraint on decisions. Leq is a partial order: it reports whether a member
// that has decided the receiver may go on to decide later. A value that is not Leq itself lies
// outside the order, and stands for knowledge that a safe protocol never reaches.
type Domain[D any] interface {
	Leq(later D) bool
}

// Decision is the domain of a single choice. The zero Decision is undecided, which is below
// every decided value. Different values are incomparable.
type Decision[V comparable] struct {
	value    V
	decided  bool
	conflict bool
}

// Decided returns the decision for value.
func Decided[V comparable](value V) Decision[V] { return Decision[V]{value: value, decided: true} }

// Value returns the decided value, if there is one.
func (d Decision[V]) Value() (value V, decided bool) { return d.value, d.decided }

// IsDecided reports whether there is a value.
func (d Decision[V]) IsDecided() bool { return d.decided }

// Merge combines two decisions about the same thing. Two different values give a conflict,
// which has no value and lies outside the order: picking one of them would hide the fault.
func (d Decision[V]) Merge(other Decision[V]) Decision[V] {
	switch {
	case d.Leq(other):
		return other
	case other.Leq(d):
		return d
	}
	return Decision[V]{conflict: true}
}

// Leq reports whether d is undecided or the same as later, and neither is a conflict.
func (d Decision[V]) Leq(later Decision[V]) bool {
	return !d.conflict && !later.conflict && (!d.decided || d == later)
}

// String gives the value, "undecided" or "conflict".
func (d Decision[V]) String() string {
	switch {
	case d.conflict:
		return "conflict"
	case d.decided:
		return fmt.Sprint(d.value)
	}
	return "undecided"
}

// Pair is two values that are decided together.
type Pair[A, B comparable] struct {
	First  A
	Second B
}

// Both is decided once a and b are.
func Both[A, B comparable](a Decision[A], b Decision[B]) Decision[Pair[A, B]] {
	if a.decided && b.decided {
		return Decided(Pair[A, B]{a.value, b.value})
	}
	return Decision[Pair[A, B]]{conflict: a.conflict || b.conflict}
}

// Sequence is the domain of logs, ordered by prefix.
type Sequence[V comparable] []Decision[V]

// Leq reports whether s is a prefix of later.
func (s Sequence[V]) Leq(later Sequence[V]) bool {
	if len(s) > len(later) {
		return false
	}
	for i, d := range s {
		if !d.Leq(later[i]) {
			return false
		}
	}
	return true
}

// extend appends d unless it is undecided, and reports whether the sequence can go on after it.
func (s *Sequence[V]) extend(d Decision[V]) bool {
	if d != (Decision[V]{}) {
		*s = append(*s, d)
	}
	return d.decided
}

// Decisions is the domain of independent choices, ordered key by key.
type Decisions[K, V comparable] map[K]Decision[V]

// Leq reports whether later keeps every decision of d.
func (d Decisions[K, V]) Leq(later Decisions[K, V]) bool {
	for key, decision := range d {
		if !decision.Leq(later[key]) {
			return false
		}
	}
	return true
}

// Latest is the domain of a series of choices of which only the current one is kept.
type Latest[V comparable] struct {
	Epoch    EpochNumber
	Decision Decision[V]
}

// Leq orders by epoch, and within an epoch by decision.
func (l Latest[V]) Leq(later Latest[V]) bool {
	return l.Epoch < later.Epoch || l.Epoch == later.Epoch && l.Decision.Leq(later.Decision)
}

// String gives the decision and its epoch.
func (l Latest[V]) String() string { return fmt.Sprintf("%v in epoch %d", l.Decision, l.Epoch) }

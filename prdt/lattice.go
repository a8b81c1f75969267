package prdt

import (
	"cmp"
	"maps"
)

// Lattice is the constraint on knowledge. Merge must be idempotent, commutative and
// associative, and must change neither operand. Its result may share memory with both.
type Lattice[K any] interface {
	Merge(other K) K
}

// Set is the lattice of sets under union.
type Set[T comparable] map[T]struct{}

// SetOf returns the set of the given elements.
func SetOf[T comparable](elements ...T) Set[T] {
	s := make(Set[T], len(elements))
	for _, e := range elements {
		s[e] = struct{}{}
	}
	return s
}

// Has reports whether e is in the set.
func (s Set[T]) Has(e T) bool {
	_, ok := s[e]
	return ok
}

// Merge returns the union.
func (s Set[T]) Merge(other Set[T]) Set[T] {
	if len(s) == 0 {
		return other
	}
	if len(other) == 0 {
		return s
	}
	union := maps.Clone(s)
	maps.Copy(union, other)
	return union
}

// Map is the lattice of maps whose values are a lattice.
type Map[K comparable, V Lattice[V]] map[K]V

// Merge keeps the keys of both maps, and merges the values of those that are in both.
func (m Map[K, V]) Merge(other Map[K, V]) Map[K, V] {
	if len(m) == 0 {
		return other
	}
	if len(other) == 0 {
		return m
	}
	merged := maps.Clone(m)
	for key, theirs := range other {
		if ours, ok := m[key]; ok {
			theirs = ours.Merge(theirs)
		}
		merged[key] = theirs
	}
	return merged
}

// List is the lattice of lists whose elements are a lattice.
type List[V Lattice[V]] []V

// Merge merges the elements at each index, and keeps the tail of the longer list.
func (l List[V]) Merge(other List[V]) List[V] {
	if len(l) < len(other) {
		l, other = other, l
	}
	merged := append(List[V](nil), l...)
	for i, theirs := range other {
		merged[i] = merged[i].Merge(theirs)
	}
	return merged
}

// Max is the lattice in which the greater value wins.
type Max[T cmp.Ordered] struct{ Value T }

// Merge returns the greater of the two.
func (m Max[T]) Merge(other Max[T]) Max[T] { return Max[T]{max(m.Value, other.Value)} }

// Epoch is a lattice that can start afresh: a later epoch replaces all of an earlier one.
type Epoch[V Lattice[V]] struct {
	Number EpochNumber
	Value  V
}

// Merge returns the later epoch, or merges the values if the epochs are the same.
func (e Epoch[V]) Merge(other Epoch[V]) Epoch[V] {
	switch {
	case e.Number < other.Number:
		return other
	case e.Number > other.Number:
		return e
	}
	return Epoch[V]{e.Number, e.Value.Merge(other.Value)}
}

// Product is the lattice of two parts that grow side by side. For more parts, or parts with
// names, declare a struct and use [MergeFields].
type Product[A Lattice[A], B Lattice[B]] struct {
	First  A
	Second B
}

// Merge merges part by part.
func (p Product[A, B]) Merge(other Product[A, B]) Product[A, B] {
	return Product[A, B]{p.First.Merge(other.First), p.Second.Merge(other.Second)}
}

// Sum is the lattice of two alternatives, of which the upper replaces the lower.
// The zero Sum holds the zero A. Nest sums for more alternatives.
type Sum[A Lattice[A], B Lattice[B]] struct {
	lower   A
	upper   B
	isUpper bool
}

// Lower returns the sum that holds its first alternative.
func Lower[A Lattice[A], B Lattice[B]](a A) Sum[A, B] { return Sum[A, B]{lower: a} }

// Upper returns the sum that holds its second alternative.
func Upper[A Lattice[A], B Lattice[B]](b B) Sum[A, B] { return Sum[A, B]{upper: b, isUpper: true} }

// Lower returns the first alternative, if the sum holds it.
func (s Sum[A, B]) Lower() (A, bool) { return s.lower, !s.isUpper }

// Upper returns the second alternative, if the sum holds it.
func (s Sum[A, B]) Upper() (B, bool) { return s.upper, s.isUpper }

// Merge returns the upper alternative, or merges the two if they are the same alternative.
func (s Sum[A, B]) Merge(other Sum[A, B]) Sum[A, B] {
	switch {
	case s.isUpper && other.isUpper:
		return Upper[A](s.upper.Merge(other.upper))
	case s.isUpper:
		return s
	case other.isUpper:
		return other
	}
	return Lower[A, B](s.lower.Merge(other.lower))
}

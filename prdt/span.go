package prdt

import (
	"slices"
	"sort"
)

// Span is the numbers from First to Last, both included.
type Span[N ~uint64] struct{ First, Last N }

// Spans is a set of numbers as ascending spans that neither overlap nor touch.
// It is a lattice under union, and stays small while numbers arrive in order.
type Spans[N ~uint64] []Span[N]

// from returns the index of the first span that reaches n.
func (s Spans[N]) from(n N) int {
	return sort.Search(len(s), func(i int) bool { return s[i].Last >= n })
}

// Has reports whether n is in the set.
func (s Spans[N]) Has(n N) bool {
	i := s.from(n)
	return i < len(s) && s[i].First <= n
}

// Last returns the highest number in the set, or zero.
func (s Spans[N]) Last() N {
	if len(s) == 0 {
		return 0
	}
	return s[len(s)-1].Last
}

// Add returns the union of the set and span. Like append, it may reuse s.
func (s Spans[N]) Add(span Span[N]) Spans[N] {
	if span.Last < span.First {
		return s
	}
	start := s.from(max(span.First, 1) - 1)
	end := start
	for ; end < len(s) && max(s[end].First, 1)-1 <= span.Last; end++ {
		span = Span[N]{min(span.First, s[end].First), max(span.Last, s[end].Last)}
	}
	return slices.Replace(s, start, end, span)
}

// Above returns the part of the set that is above floor. Like append, it may reuse s.
func (s Spans[N]) Above(floor N) Spans[N] {
	s = s[sort.Search(len(s), func(i int) bool { return s[i].Last > floor }):]
	if len(s) > 0 {
		s[0].First = max(s[0].First, floor+1)
	}
	return s
}

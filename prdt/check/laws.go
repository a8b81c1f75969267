package check

import (
	"fmt"
	"slices"
)

// violation is a broken law. The methods in this file return nil for a law that holds or is ignored.
type violation struct {
	law    Law
	reason string
}

func (s *space[K, D]) broken(law Law, format string, args ...any) *violation {
	if slices.Contains(s.Ignore, law) {
		return nil
	}
	return &violation{law, fmt.Sprintf(format, args...)}
}

// isSampled says whether to test the merge laws on the nth occasion. They cost several merges,
// so a long check tests them on only some.
func isSampled(n int) bool { return n <= 5000 || n%61 == 0 }

func (s *space[K, D]) mergeLaws(a, b, c id) *violation {
	if s.mergesAsked++; !isSampled(s.mergesAsked) {
		return nil
	}
	ab, ba := s.merge(a, b), s.merge(b, a)
	left, right := s.merge(ab, c), s.merge(a, s.merge(b, c))
	known := func(k id) K { return s.values[k].known }
	switch {
	case s.mergeMutates:
		return s.broken(MergeLaws, "Merge changes one of its operands")
	case s.merge(ab, ab) != ab:
		return s.broken(MergeLaws, "Merge is not idempotent on %+v", known(ab))
	case ab != ba:
		return s.broken(MergeLaws, "Merge is not commutative on %+v and %+v", known(a), known(b))
	case left != right:
		return s.broken(MergeLaws, "Merge is not associative on %+v, %+v and %+v", known(a), known(b), known(c))
	}
	return nil
}

// leq reports whether the decision of a is at or below that of b.
func (s *space[K, D]) leq(a, b id) bool {
	pair := [2]int32{s.decide(a), s.decide(b)}
	leq, seen := s.order[pair]
	if !seen {
		leq = s.decisions[pair[0]].value.Leq(s.decisions[pair[1]].value)
		s.order[pair] = leq
	}
	return leq
}

// grows holds a decision to the given law as knowledge grows.
func (s *space[K, D]) grows(law Law, whose func() string, before, after id) *violation {
	if s.leq(before, after) && s.leq(after, after) {
		return nil
	}
	return s.broken(law, "%s goes from %s to %s", whose(), s.decisionText(before), s.decisionText(after))
}

func combined() string { return "the decision of the members' combined knowledge" }

func (s *space[K, D]) valid(k id, offered offers) *violation {
	i := s.decide(k)
	if d := s.decisions[i]; d.invented || d.needs&^offered != 0 {
		return s.broken(Validity, "the decision %v holds a value that nobody has offered", d.value)
	}
	return nil
}

// stable holds an action to Stability as its member's knowledge grows.
func (s *space[K, D]) stable(action int, before, after id) *violation {
	was := s.delta(action, before)
	if was == disabled {
		return nil
	}
	is, a := s.delta(action, after), &s.Actions[action]
	switch {
	case is == was || slices.Contains(s.Ignore, Stability) || s.merge(after, was) == after:
		return nil
	case is == disabled:
		return s.broken(Stability, "%v could take %s, and no longer can: %v unmet", a.By, a.Name, a.Do(s.values[after].known).Unmet())
	case s.merge(after, is) != s.merge(after, was):
		return s.broken(Stability, "%s by %v would have added %+v, and now adds %+v", a.Name, a.By, s.values[was].known, s.values[is].known)
	}
	return nil
}

func (s *space[K, D]) invariant(k id) *violation {
	if s.Invariant == nil || s.values[k].invariant {
		return nil
	}
	if err := s.Invariant(s.values[k].known); err != nil {
		return s.broken(Invariant, "%v", err)
	}
	s.values[k].invariant = true
	return nil
}

func (s *space[K, D]) piecesAddUp(action int, delta id) *violation {
	whole := s.initial
	for _, piece := range s.pieces(delta) {
		whole = s.merge(whole, piece)
	}
	if whole != s.merge(s.initial, delta) {
		return s.broken(Declarations, "the Pieces of %s do not add up to its delta", s.Actions[action].Name)
	}
	return nil
}

// readsSuffice tests the Reads of one action, and DecisionReads, on the merge of a and b.
func (s *space[K, D]) readsSuffice(action int, a, b id) *violation {
	whole := s.merge(a, b)
	part := func(reads func(K) K) id { return s.merge(s.project(reads, a), s.project(reads, b)) }
	if reads := s.Actions[action].Reads; reads != nil {
		if part := part(reads); part != s.project(reads, whole) || s.delta(action, part) != s.delta(action, whole) {
			return s.broken(Declarations, "%s by %v depends on more than its Reads", s.Actions[action].Name, s.Actions[action].By)
		}
	}
	if reads := s.DecisionReads; reads != nil {
		if part := part(reads); part != s.project(reads, whole) || s.decide(part) != s.decide(whole) {
			return s.broken(Declarations, "the decision depends on more than DecisionReads")
		}
	}
	return nil
}

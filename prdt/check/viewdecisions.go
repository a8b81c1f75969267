package check

import (
	"maps"
	"slices"
)

// learner stands in a finding for one who takes no action, and knows only what it receives.
const learner = -1

// checkDecisions holds the decision to Safety on every merge of pieces that were sent in one run,
// and on every way to add one more. That covers what any member can know or do. Pieces are never
// unsent, so it is enough to look at the ends of runs, and among them at those that have sent most.
func (w *viewSearch[K, D]) checkDecisions(ends map[pieceSet]int) error {
	type end struct {
		node    int
		numbers []int
		pieces  []id
	}
	read, base := w.lenses[len(w.Actions)].pieces, w.first().all
	var all []end
	for _, sent := range slices.SortedFunc(maps.Keys(ends), func(a, b pieceSet) int { return ends[a] - ends[b] }) {
		numbers := w.irreducible(base, read, sent.numbers())
		all = append(all, end{ends[sent], numbers, pick(read, numbers)})
	}
	slices.SortStableFunc(all, func(a, b end) int { return len(b.pieces) - len(a.pieces) })

	var done []end
	for _, e := range all {
		covers := func(d end) bool {
			return !slices.ContainsFunc(e.pieces, func(p id) bool { return !slices.Contains(d.pieces, p) })
		}
		if slices.ContainsFunc(done, covers) {
			continue
		}
		if v, pieces := w.checkViews(base, e.pieces); v != nil {
			for i, p := range pieces {
				pieces[i] = e.numbers[p]
			}
			return w.fail(w.search.path(e.node), finding{v, learner, pieces})
		}
		done = append(done, e)
	}
	return nil
}

// irreducible drops the pieces that are a merge of others, since they make no new views.
func (w *viewSearch[K, D]) irreducible(base id, pieces []id, numbers []int) []int {
	for i := len(numbers) - 1; i >= 0; i-- {
		piece, below := w.merge(base, pieces[numbers[i]]), base
		for j, n := range numbers {
			if j != i && w.merge(piece, pieces[n]) == piece {
				below = w.merge(below, pieces[n])
			}
		}
		if below == piece {
			numbers = slices.Delete(numbers, i, i+1)
		}
	}
	return numbers
}

// checkViews returns a violation with the indices of the pieces that lead to it, in order.
func (w *viewSearch[K, D]) checkViews(base id, pieces []id) (*violation, []int) {
	views, _ := w.views(base, pieces)
	if w.tooManyViews {
		return nil, nil
	}
	whose := func() string { return "the decision of one who only listens" }
	grown := make([]id, len(views))
	for p, piece := range pieces {
		for i, view := range views {
			// By the merge laws, this adds the piece to the view with merges that are already known.
			if int(view.piece) > p {
				grown[i] = w.merge(grown[view.parent], pieces[view.piece])
			} else {
				grown[i] = w.merge(view.known, piece)
			}
			if v := w.grows(Safety, whose, view.known, grown[i]); v != nil {
				return v, append(ingredients(views, i), p)
			}
		}
	}
	return nil, nil
}

// failAsLearner looks for a member that can show a learner's finding. There may be none,
// since a member never forgets its own deltas. Then the trace ends with what the learner hears.
func (w *viewSearch[K, D]) failAsLearner(moves []move, found finding) *Failure {
	var heard []move
	for member := range int8(len(w.Members)) {
		heard = append(slices.Clip(moves), move{restarts, member, 0})
		for _, piece := range pick(w.sent, found.pieces) {
			heard = append(heard, move{receives, member, int32(piece)})
		}
		if _, _, v := w.run(heard); v != nil {
			return w.explain(heard, v)
		}
	}
	_, trace, _ := w.run(heard)
	tail := len(trace) - len(found.pieces)
	for i := tail; i < len(trace); i++ {
		trace[i].Member, trace[i].Decides = 0, ""
	}
	return w.failure(found.violation, slices.Delete(trace, tail-1, tail))
}

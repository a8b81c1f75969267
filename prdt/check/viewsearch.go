package check

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/quorate-db/quorate/prdt"
)

// viewSearch explores under Wire without listing the orders in which pieces can arrive.
//
// A member can restart and then receive any pieces, so what it has received so far does not limit
// what it can know when it next acts. A state therefore needs to hold only each member's own
// deltas and the pieces that have been sent. An action can be taken if it is enabled in any view.
type viewSearch[K prdt.Lattice[K], D prdt.Domain[D]] struct {
	*space[K, D]
	search *search[history, taken]

	sent    []id // the pieces, by number
	effects map[id]effect
	lenses  []lens[K] // one for each action, then one for the decision
	choices map[choice][]id

	// The views that were listed last, since actions without Reads all ask for the same.
	lastAsked choice
	lastViews []view
	lastTop   id
}

type history struct {
	own     [maxMembers]id
	all     id // the merge of every delta so far, as the decision reads it
	offered offers
	sent    pieceSet
}

type taken struct {
	action int32
	delta  id
}

// effect is what a delta adds to history.all and history.sent.
type effect struct {
	read   id
	pieces *pieceSet
}

// lens is knowledge as one Reads sees it.
type lens[K any] struct {
	reads   func(K) K
	own     map[id]id
	pieces  []id     // by number
	visible pieceSet // the pieces of which it sees anything
}

// choice is all that an action's possible deltas depend on.
type choice struct {
	action int
	own    id
	sent   pieceSet
}

// finding is a broken law, with the pieces that a member must receive after a restart to show it.
type finding struct {
	*violation
	member int
	pieces []int
}

func newViewSearch[K prdt.Lattice[K], D prdt.Domain[D]](s *space[K, D]) *viewSearch[K, D] {
	w := &viewSearch[K, D]{space: s, effects: map[id]effect{}, choices: map[choice][]id{}}
	for _, a := range s.Actions {
		w.lenses = append(w.lenses, lens[K]{reads: a.Reads, own: map[id]id{}})
	}
	w.lenses = append(w.lenses, lens[K]{reads: s.DecisionReads})
	return w
}

func (w *viewSearch[K, D]) first() history {
	return history{own: w.start().own, all: w.project(w.DecisionReads, w.initial)}
}

func (w *viewSearch[K, D]) explore() (states int, err error) {
	w.search = newSearch[history, taken](w.first(), w.maxStates())
	ends := map[pieceSet]int{}
	for node, state := range w.search.nodes {
		isEnd, err := w.expand(node, &state)
		if err != nil || w.tooManyViews {
			return w.search.size(), err
		}
		if sent := state.sent.intersect(&w.lenses[len(w.Actions)].visible); isEnd && ends[sent] == 0 {
			ends[sent] = node
		}
	}
	if err := w.search.err(w.Name); err != nil {
		return w.search.size(), err
	}
	return w.search.size(), w.checkDecisions(ends)
}

// expand adds the states that follow from one, and reports whether there are none.
func (w *viewSearch[K, D]) expand(node int, state *history) (isEnd bool, err error) {
	isEnd = true
	for action := range w.Actions {
		deltas, found := w.possibleDeltas(action, state)
		if found != nil {
			return false, w.fail(w.search.path(node), *found)
		}
		for _, delta := range deltas {
			step := taken{int32(action), delta}
			v, err := w.number(step)
			if err != nil {
				return false, err
			}
			next := w.after(state, step)
			if next == *state {
				continue
			}
			member := w.actor(action)
			v = cmp.Or(v, w.mergeLaws(state.own[member], delta, state.own[(member+1)%len(w.Members)]),
				w.grows(Safety, combined, state.all, next.all), w.valid(next.all, next.offered))
			if v != nil {
				return false, w.fail(append(w.search.path(node), step), finding{violation: v})
			}
			w.search.add(node, step, next)
			isEnd = false
		}
	}
	return isEnd, nil
}

// number gives numbers to the pieces of a delta that is seen for the first time.
func (w *viewSearch[K, D]) number(step taken) (*violation, error) {
	if _, seen := w.effects[step.delta]; seen {
		return nil, nil
	}
	e := effect{w.project(w.DecisionReads, step.delta), new(pieceSet)}
	for _, piece := range w.pieces(step.delta) {
		n := slices.Index(w.sent, piece)
		if n < 0 {
			if n = len(w.sent); n == maxPieces {
				return nil, fmt.Errorf("%s sends over %d different pieces: %w", w.Name, maxPieces, ErrTooLarge)
			}
			w.sent = append(w.sent, piece)
			for i := range w.lenses {
				l := &w.lenses[i]
				l.pieces = append(l.pieces, w.project(l.reads, piece))
				if base := w.project(l.reads, w.initial); w.merge(base, l.pieces[n]) != base {
					l.visible.add(n)
				}
			}
		}
		e.pieces.add(n)
	}
	w.effects[step.delta] = e
	return w.piecesAddUp(int(step.action), step.delta), nil
}

func (w *viewSearch[K, D]) after(state *history, step taken) history {
	next, member, e := *state, w.actor(int(step.action)), w.effects[step.delta]
	next.own[member] = w.merge(next.own[member], step.delta)
	next.all = w.merge(next.all, e.read)
	next.offered |= w.offers[w.Actions[step.action].Offers]
	next.sent.union(e.pieces)
	return next
}

func (w *viewSearch[K, D]) choiceOf(action int, state *history) choice {
	l, own := &w.lenses[action], state.own[w.actor(action)]
	if l.reads == nil {
		return choice{-1, own, state.sent}
	}
	read, seen := l.own[own]
	if !seen {
		read = w.project(l.reads, own)
		l.own[own] = read
	}
	return choice{action, read, state.sent.intersect(&l.visible)}
}

func (w *viewSearch[K, D]) viewsOf(action int, c choice) ([]view, id) {
	if c != w.lastAsked {
		w.lastAsked = c
		w.lastViews, w.lastTop = w.views(c.own, pick(w.lenses[action].pieces, c.sent.numbers()))
	}
	return w.lastViews, w.lastTop
}

// possibleDeltas returns what an action yields in any view. It holds each view to Stability
// against the view with all pieces.
func (w *viewSearch[K, D]) possibleDeltas(action int, state *history) ([]id, *finding) {
	c := w.choiceOf(action, state)
	deltas, seen := w.choices[c]
	if seen {
		return deltas, nil
	}
	views, top := w.viewsOf(action, c)
	for i, view := range views {
		v := w.stable(action, view.known, top)
		if v == nil && w.Actions[action].Reads == nil {
			v = w.invariant(view.known)
		}
		if v != nil {
			return nil, &finding{v, w.actor(action), append(c.numbersOf(views, i), c.sent.numbers()...)}
		}
		if delta := w.delta(action, view.known); delta != disabled && !slices.Contains(deltas, delta) {
			deltas = append(deltas, delta)
		}
	}
	if c.action >= 0 {
		w.choices[c] = deltas
	}
	return deltas, nil
}

// numbersOf returns the numbers of the pieces that make up one of the choice's views.
func (c choice) numbersOf(views []view, i int) []int {
	numbers, pieces := c.sent.numbers(), ingredients(views, i)
	for j, p := range pieces {
		pieces[j] = numbers[p]
	}
	return pieces
}

// fail spells a path out as moves: before each action, its member restarts and receives a view.
func (w *viewSearch[K, D]) fail(path []taken, found finding) *Failure {
	var moves []move
	receive := func(member int, numbers []int) {
		moves = append(moves, move{restarts, int8(member), 0})
		for _, piece := range pick(w.sent, numbers) {
			moves = append(moves, move{receives, int8(member), int32(piece)})
		}
	}
	state := w.first()
	for _, step := range path {
		action := int(step.action)
		c := w.choiceOf(action, &state)
		views, _ := w.viewsOf(action, c)
		i := slices.IndexFunc(views, func(v view) bool { return w.delta(action, v.known) == step.delta })
		receive(w.actor(action), c.numbersOf(views, i))
		moves = append(moves, w.acting(action))
		state = w.after(&state, step)
	}
	if found.member == learner {
		return w.failAsLearner(moves, found)
	}
	receive(found.member, found.pieces)
	return w.explain(moves, found.violation)
}

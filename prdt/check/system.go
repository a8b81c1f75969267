package check

import (
	"fmt"
	"slices"

	"github.com/quorate-db/quorate/prdt"
)

// world is the state of a system under Sequential and Causal.
type world struct {
	known   [maxMembers]id
	all     id // the merge of every delta so far
	offered offers
}

// system runs a protocol one move at a time. Every failure is confirmed on it, whatever found it.
type system[K prdt.Lattice[K], D prdt.Domain[D]] struct {
	*space[K, D]
	world

	// Under Wire: what each member has left after a restart, and what there is to receive.
	own  [maxMembers]id
	sent []parcel

	// testReads makes each move test the Reads of one more action.
	testReads bool
	moves     int
}

// parcel is a piece of a delta, with the action that first sent it.
type parcel struct {
	piece  id
	action int
	part   int // counts from 1, or 0 if the action sent nothing else that was new
}

type moveKind int8

const (
	acts moveKind = iota
	merges
	receives
	restarts
)

// move is one thing that a member does. Its argument is an action, a member or a piece.
type move struct {
	kind   moveKind
	member int8
	arg    int32
}

func (s *space[K, D]) start() *system[K, D] {
	sys := &system[K, D]{space: s, world: world{all: s.initial}}
	for i := range s.Members {
		sys.known[i], sys.own[i] = s.initial, s.initial
	}
	return sys
}

func (s *space[K, D]) acting(action int) move {
	return move{acts, int8(s.actor(action)), int32(action)}
}

// allMoves lists the moves of the delivery, of which some may not be possible.
func (s *system[K, D]) allMoves() []move {
	var moves []move
	for action := range s.Actions {
		moves = append(moves, s.acting(action))
	}
	for member := range int8(len(s.Members)) {
		for from := range int32(len(s.Members)) {
			if s.Delivery == Causal && from != int32(member) {
				moves = append(moves, move{merges, member, from})
			}
		}
		if s.Delivery == Wire {
			moves = append(moves, move{restarts, member, 0})
			for _, p := range s.sent {
				moves = append(moves, move{receives, member, int32(p.piece)})
			}
		}
	}
	return moves
}

func (s *system[K, D]) parcelOf(piece id) int {
	return slices.IndexFunc(s.sent, func(p parcel) bool { return p.piece == piece })
}

func (s *system[K, D]) possible(m move) bool {
	switch m.kind {
	case acts:
		return s.delta(int(m.arg), s.known[m.member]) != disabled
	case receives:
		return s.parcelOf(id(m.arg)) >= 0
	}
	return true
}

// do makes a possible move.
func (s *system[K, D]) do(m move) *violation {
	switch member := int(m.member); m.kind {
	case acts:
		return s.act(member, int(m.arg))
	case merges:
		return s.learn(member, s.known[m.arg], Safety)
	case receives:
		return s.learn(member, id(m.arg), Safety)
	default:
		s.known[member] = s.own[member]
		return s.invariant(s.known[member])
	}
}

func (s *system[K, D]) act(member, action int) *violation {
	delta, before := s.delta(action, s.known[member]), s.all
	s.offered |= s.offers[s.Actions[action].Offers]
	if v := s.learn(member, delta, Monotonicity); v != nil {
		return v
	}
	s.all = s.merge(before, delta)
	if v := s.grows(Safety, combined, before, s.all); v != nil {
		return v
	}
	for other := range s.Members {
		if s.Delivery == Sequential && other != member {
			if v := s.learn(other, delta, Safety); v != nil {
				return v
			}
		}
	}
	if s.Delivery == Wire {
		s.own[member] = s.merge(s.own[member], delta)
		s.send(action, delta)
		if v := s.piecesAddUp(action, delta); v != nil {
			return v
		}
	}
	return s.valid(s.all, s.offered)
}

func (s *system[K, D]) send(action int, delta id) {
	first := len(s.sent)
	for _, piece := range s.pieces(delta) {
		if s.parcelOf(piece) < 0 {
			s.sent = append(s.sent, parcel{piece, action, len(s.sent) - first + 1})
		}
	}
	if len(s.sent) == first+1 {
		s.sent[first].part = 0
	}
}

// learn merges news into a member's knowledge. The law is Monotonicity for its own delta,
// and Safety for anything else.
func (s *system[K, D]) learn(member int, news id, law Law) *violation {
	before := s.known[member]
	if v := s.mergeLaws(before, news, s.known[(member+1)%len(s.Members)]); v != nil {
		return v
	}
	after := s.merge(before, news)
	if after == before {
		return nil
	}
	s.known[member] = after
	whose := func() string { return fmt.Sprintf("%v's decision", s.Members[member]) }
	if v := s.grows(law, whose, before, after); v != nil {
		return v
	}
	if all := s.merge(s.all, news); !s.leq(after, all) {
		v := s.broken(Safety, "%s is %s, but %s is %s", whose(), s.decisionText(after), combined(), s.decisionText(all))
		if v != nil {
			return v
		}
	}
	if v := s.valid(after, s.offered); v != nil {
		return v
	}
	actions := s.actionsOf[member]
	if law == Safety {
		for _, action := range actions {
			if v := s.stable(action, before, after); v != nil {
				return v
			}
		}
	}
	if s.moves++; s.testReads && len(actions) > 0 {
		if v := s.readsSuffice(actions[s.moves%len(actions)], before, news); v != nil {
			return v
		}
	}
	return s.invariant(after)
}

// describe puts a possible move into words.
func (s *system[K, D]) describe(m move) Event {
	e := Event{Member: s.Members[m.member]}
	switch m.kind {
	case acts:
		e.What = s.Actions[m.arg].Name
	case merges:
		e.From = s.Members[m.arg]
		e.What = "merges " + e.From.String()
	case receives:
		p := s.sent[s.parcelOf(id(m.arg))]
		e.From, e.What = s.Actions[p.action].By, "receives "
		if p.part > 0 {
			e.What += fmt.Sprintf("part %d of ", p.part)
		}
		e.What += fmt.Sprintf("%v's %s", e.From, s.Actions[p.action].Name)
	default:
		e.What = "restarts"
	}
	return e
}

package check

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/quorate-db/quorate/prdt"
)

// Explore visits every state that the protocol can reach, breadth first. The error is a
// [*Failure] if a law is broken.
func Explore[K prdt.Lattice[K], D prdt.Domain[D]](p Protocol[K, D], o Options) (Report, error) {
	s, err := newSpace(p, o)
	if err != nil {
		return Report{}, err
	}
	if v := cmp.Or(s.invariant(s.initial), s.valid(s.initial, 0)); v != nil {
		return s.report(1), s.failure(v, nil)
	}
	explore := s.exploreWorlds
	if o.Delivery == Wire {
		explore = newViewSearch(s).explore
	}
	states, err := explore()
	if s.tooManyViews {
		err = fmt.Errorf("%s has a state with over %d views: %w", p.Name, s.maxStates(), ErrTooLarge)
	}
	return s.report(states), cmp.Or(err, s.tookOut())
}

func (s *space[K, D]) exploreWorlds() (states int, err error) {
	sys := s.start()
	moves, search := sys.allMoves(), newSearch[world, move](sys.world, s.maxStates())
	for node, state := range search.nodes {
		for _, m := range moves {
			if sys.world = state; !sys.possible(m) {
				continue
			}
			if v := sys.do(m); v != nil {
				return search.size(), s.explain(append(search.path(node), m), v)
			}
			if sys.world != state {
				search.add(node, m, sys.world)
			}
		}
	}
	return search.size(), search.err(s.Name)
}

// search is a breadth-first search through states S along edges E. It keeps a state only until
// it is expanded, and after that its fingerprint and the edge that led to it.
type search[S comparable, E any] struct {
	limit   int
	seen    prdt.Set[fingerprint]
	queue   []S
	parents []int32
	edges   []E
}

func newSearch[S comparable, E any](start S, limit int) *search[S, E] {
	s := &search[S, E]{limit: limit, seen: prdt.Set[fingerprint]{}}
	var none E
	s.add(0, none, start)
	return s
}

func (s *search[S, E]) size() int { return len(s.parents) }

func (s *search[S, E]) add(parent int, edge E, state S) {
	if f := shallow(state); !s.seen.Has(f) {
		s.seen[f] = struct{}{}
		s.queue, s.parents, s.edges = append(s.queue, state), append(s.parents, int32(parent)), append(s.edges, edge)
	}
}

// nodes yields each state with its number, including those added meanwhile, up to the limit.
func (s *search[S, E]) nodes(yield func(int, S) bool) {
	for node := 0; len(s.queue) > 0 && s.size() <= s.limit; node++ {
		state := s.queue[0]
		if s.queue = s.queue[1:]; !yield(node, state) {
			return
		}
	}
}

func (s *search[S, E]) err(protocol string) error {
	if s.size() > s.limit {
		return fmt.Errorf("%s has over %d states: %w", protocol, s.limit, ErrTooLarge)
	}
	return nil
}

func (s *search[S, E]) path(node int) []E {
	var path []E
	for ; node > 0; node = int(s.parents[node]) {
		path = append(path, s.edges[node])
	}
	slices.Reverse(path)
	return path
}

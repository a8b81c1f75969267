package check

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/quorate-db/quorate/prdt"
)

// Sample takes random runs. If a law is broken, the error names the seed that repeats the run
// and wraps a [*Failure], whose trace has been cut down until no single event can be left out.
func Sample[K prdt.Lattice[K], D prdt.Domain[D]](p Protocol[K, D], o Options) (Report, error) {
	s, err := newSpace(p, o)
	if err != nil {
		return Report{}, err
	}
	states := 0
	for run := range uint64(cmp.Or(o.Runs, defaultRuns)) {
		s.reset()
		moves, v := s.wander(o.Seed + run)
		if states += len(moves); v != nil {
			return s.report(states), fmt.Errorf("seed %d: %w", o.Seed+run, s.explain(moves, v))
		}
	}
	return s.report(states), s.tookOut()
}

// wander takes one run. Each run has a temper of its own, with some actions eager and others
// reluctant, since runs in which all are equally likely look much the same.
func (s *space[K, D]) wander(seed uint64) (moves []move, v *violation) {
	random := rand.New(rand.NewPCG(seed, 0))
	eagerness := make([]float64, len(s.Actions))
	for i := range eagerness {
		eagerness[i] = math.Exp(6 * random.Float64())
	}
	haste := 0.05 + 0.45*random.Float64()

	sys := s.start()
	sys.testReads, sys.moves, s.mergesAsked = true, random.IntN(len(s.Actions)), 0
	for v == nil && len(moves) < cmp.Or(s.Steps, defaultSteps) {
		m, found := sys.randomDelivery(random)
		if !found || random.Float64() < haste {
			if action, enabled := sys.randomAction(random, eagerness); enabled {
				m, found = action, true
			}
		}
		if !found {
			break
		}
		moves, v = append(moves, m), sys.do(m)
	}
	return moves, v
}

func (s *system[K, D]) isNews(member int, news id) bool {
	return news != disabled && s.merge(s.known[member], news) != s.known[member]
}

// randomAction draws among the enabled actions that would add something.
func (s *system[K, D]) randomAction(random *rand.Rand, eagerness []float64) (m move, found bool) {
	total := 0.0
	for action, weight := range eagerness {
		if member := s.actor(action); s.isNews(member, s.delta(action, s.known[member])) {
			if total += weight; random.Float64()*total <= weight {
				m, found = s.acting(action), true
			}
		}
	}
	return m, found
}

const restartOneIn = 40

// randomDelivery draws among the deliveries that would add something, or now and then a restart.
func (s *system[K, D]) randomDelivery(random *rand.Rand) (m move, found bool) {
	if s.Delivery == Wire && random.IntN(restartOneIn) == 0 {
		return move{restarts, int8(random.IntN(len(s.Members))), 0}, true
	}
	moves := s.allMoves()[len(s.Actions):]
	for _, i := range random.Perm(len(moves)) {
		m := moves[i]
		if m.kind == merges && s.isNews(int(m.member), s.known[m.arg]) || m.kind == receives && s.isNews(int(m.member), id(m.arg)) {
			return m, true
		}
	}
	return m, false
}

// Replay follows one run, given as events in the words of a trace, such as "a: voteFor(cat)" and
// "b: merges a". The error is a [*Failure] if a law is broken, and another if an event cannot happen.
func Replay[K prdt.Lattice[K], D prdt.Domain[D]](p Protocol[K, D], o Options, events ...string) error {
	s, err := newSpace(p, o)
	if err != nil {
		return err
	}
	sys := s.start()
	var moves []move
	for n, event := range events {
		candidates := sys.allMoves()
		i := slices.IndexFunc(candidates, func(m move) bool { return sys.describe(m).String() == event })
		if i < 0 {
			return fmt.Errorf("replaying %s: event %d, %q, is not in the scope", p.Name, n+1, event)
		}
		m := candidates[i]
		if !sys.possible(m) {
			unmet := p.Actions[m.arg].Do(s.values[sys.known[m.member]].known).Unmet()
			return fmt.Errorf("replaying %s: event %d, %q, is not enabled: %v unmet", p.Name, n+1, event, unmet)
		}
		moves = append(moves, m)
		if v := sys.do(m); v != nil {
			_, trace, _ := s.run(moves)
			return s.failure(v, trace)
		}
	}
	return nil
}

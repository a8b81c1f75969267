package check

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/quorate-db/quorate/prdt"
)

// id names a value of the knowledge type. Equal knowledge has the same id.
type id int32

const (
	notComputed id = 0
	disabled    id = -1
)

// offers is a set of offered values.
type offers uint32

// space numbers the knowledge that a check comes across, and remembers what the protocol's
// functions make of it, so that each runs once for each argument.
type space[K prdt.Lattice[K], D prdt.Domain[D]] struct {
	Protocol[K, D]
	Options
	offers    map[string]offers
	actionsOf [maxMembers][]int
	initial   id

	values []value[K]
	ids    map[fingerprint]id
	merges map[[2]id]id

	decisions   []decision[D]
	decisionIDs map[fingerprint]int32
	order       map[[2]int32]bool

	unmet        prdt.Set[string]
	mergesAsked  int
	mergesDone   int
	mergeMutates bool
	tooManyViews bool
}

type value[K any] struct {
	known       K
	fingerprint fingerprint
	decision    int32 // 0 until computed
	invariant   bool  // known to hold
	deltas      []id  // by action
}

type decision[D any] struct {
	value D
	// needs is what must have been offered for the decision to be valid, if anything will do.
	needs    offers
	invented bool
}

func newSpace[K prdt.Lattice[K], D prdt.Domain[D]](p Protocol[K, D], o Options) (*space[K, D], error) {
	if err := p.validate(o); err != nil {
		return nil, fmt.Errorf("checking %s: %w", p.Name, err)
	}
	s := &space[K, D]{
		Protocol: p, Options: o, offers: p.offers(), unmet: prdt.Set[string]{},
		decisions: make([]decision[D], 1), decisionIDs: map[fingerprint]int32{}, order: map[[2]int32]bool{},
	}
	for i := range p.Actions {
		s.actionsOf[s.actor(i)] = append(s.actionsOf[s.actor(i)], i)
	}
	s.reset()
	return s, nil
}

// reset frees all knowledge, and so voids every id.
func (s *space[K, D]) reset() {
	s.values, s.ids, s.merges = make([]value[K], 1), map[fingerprint]id{}, map[[2]id]id{}
	s.initial = s.intern(s.Initial)
}

func (s *space[K, D]) report(states int) Report {
	return Report{s.laws(s.Options), states, len(s.decisions) - 1, slices.Sorted(maps.Keys(s.unmet))}
}

// tookOut keeps a misspelt Without from passing for proof that a precondition is not needed.
func (s *space[K, D]) tookOut() error {
	if s.Without != "" && !s.unmet.Has(s.Without) {
		return fmt.Errorf("checking %s: a precondition %q was never unmet, so taking it out has shown nothing", s.Name, s.Without)
	}
	return nil
}

func (s *space[K, D]) maxStates() int { return cmp.Or(s.MaxStates, defaultMaxStates) }

func (s *space[K, D]) actor(action int) int { return slices.Index(s.Members, s.Actions[action].By) }

func (s *space[K, D]) intern(known K) id {
	f := fingerprintOf(known)
	k, seen := s.ids[f]
	if !seen {
		k = id(len(s.values))
		s.ids[f] = k
		s.values = append(s.values, value[K]{known: known, fingerprint: f})
	}
	return k
}

func (s *space[K, D]) merge(a, b id) id {
	merged, seen := s.merges[[2]id{a, b}]
	if !seen {
		merged = s.intern(s.values[a].known.Merge(s.values[b].known))
		s.merges[[2]id{a, b}] = merged
		if s.mergesDone++; isSampled(s.mergesDone) {
			s.mergeMutates = s.mergeMutates || s.hasChanged(a) || s.hasChanged(b)
		}
	}
	return merged
}

func (s *space[K, D]) hasChanged(k id) bool {
	return fingerprintOf(s.values[k].known) != s.values[k].fingerprint
}

// project applies a Reads function, which may be nil.
func (s *space[K, D]) project(reads func(K) K, k id) id {
	if reads == nil {
		return k
	}
	return s.intern(reads(s.values[k].known))
}

// delta returns what an action yields on some knowledge, or disabled.
func (s *space[K, D]) delta(action int, k id) id {
	if s.values[k].deltas == nil {
		s.values[k].deltas = make([]id, len(s.Actions))
	}
	deltas := s.values[k].deltas
	if deltas[action] == notComputed {
		step := s.Actions[action].Do(s.values[k].known)
		for _, name := range step.Unmet() {
			s.unmet[name] = struct{}{}
		}
		if s.Without != "" {
			step = step.Without(s.Without)
		}
		deltas[action] = disabled
		if delta, enabled := step.Delta(); enabled {
			deltas[action] = s.intern(delta)
		}
	}
	return deltas[action]
}

func (s *space[K, D]) pieces(delta id) []id {
	if s.Pieces == nil {
		return []id{delta}
	}
	var pieces []id
	for _, piece := range s.Pieces(s.values[delta].known) {
		pieces = append(pieces, s.intern(piece))
	}
	return pieces
}

func (s *space[K, D]) decide(k id) int32 {
	if s.values[k].decision != 0 {
		return s.values[k].decision
	}
	d := decision[D]{value: s.Decision(s.values[k].known)}
	f := fingerprintOf(d.value)
	if s.decisionIDs[f] == 0 {
		if s.Values != nil {
			for _, v := range s.Values(d.value) {
				d.needs |= s.offers[v]
				d.invented = d.invented || s.offers[v] == 0
			}
		}
		s.decisionIDs[f] = int32(len(s.decisions))
		s.decisions = append(s.decisions, d)
	}
	s.values[k].decision = s.decisionIDs[f]
	return s.values[k].decision
}

func (s *space[K, D]) decisionText(k id) string {
	d := s.decide(k)
	return fmt.Sprint(s.decisions[d].value)
}

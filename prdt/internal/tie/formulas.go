package tie

import (
	"fmt"
	"maps"
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
	"github.com/quorate-db/quorate/prdt/internal/proof"
)

// Tally counts what a tie has compared.
type Tally struct{ States, Steps int }

// Formulas compares a spec with the Go protocol of the same name. Runs scales the random part.
func Formulas(spec *proof.Spec, runs int) (Tally, error) {
	switch spec.Name {
	case "voting":
		return voting(spec)
	case "paxos":
		return paxos(spec, runs)
	case "log":
		return pipelinedLog(spec, runs)
	}
	return Tally{}, fmt.Errorf("no Go protocol is tied to %s", spec.Name)
}

// binding says how Go knowledge and Go actions read in a spec.
type binding[K prdt.Lattice[K]] struct {
	*proof.Evaluator
	facts func(K) proof.Facts
	calls []call[K]
	// walk names the action by which the spec works out its decision, if it has one.
	walk      string
	decisions func(K, proof.Facts) (inGo, inSpec []int)
	// rare is a sequential run through states that random runs seldom reach.
	rare []string

	Tally
	// seen holds each action that has been enabled, and each of its preconditions that has been unmet.
	seen prdt.Set[[2]string]
}

// call is an action with its arguments, on both sides.
type call[K any] struct {
	action string
	args   []int
	do     func(K) prdt.Step[K]
	// local is what the member knows apart from K.
	local proof.Facts
}

// farCallsOneIn thins out the calls that have several unmet preconditions in Go, which are most.
const farCallsOneIn = 17

func (b *binding[K]) compare(known K, isAllThatWasSent bool) error {
	b.States++
	facts := b.Saturate(b.facts(known), b.walk)
	if inGo, inSpec := b.decisions(known, facts); !slices.Equal(inGo, inSpec) {
		return fmt.Errorf("the decision is %v in Go and %v in the spec", inGo, inSpec)
	}
	if isAllThatWasSent {
		if broken := b.Broken(facts); len(broken) > 0 {
			return fmt.Errorf("the spec's %v do not hold in Go", broken)
		}
	}
	for i, c := range b.calls {
		step := c.do(known)
		unmet := step.Unmet()
		if len(unmet) > 1 && (i+b.States)%farCallsOneIn != 0 {
			continue
		}
		b.Steps++
		specUnmet, specDelta := b.Step(facts.Merge(c.local), c.action, c.args...)
		if !maps.Equal(prdt.SetOf(unmet...), prdt.SetOf(specUnmet...)) {
			return fmt.Errorf("%s%v has %v unmet in Go and %v in the spec", c.action, c.args, unmet, specUnmet)
		}
		for _, name := range unmet {
			b.seen[[2]string{c.action, name}] = struct{}{}
		}
		if delta, enabled := step.Delta(); enabled {
			if !maps.Equal(b.facts(delta), specDelta) {
				return fmt.Errorf("%s%v adds %v in Go and %v in the spec", c.action, c.args, b.facts(delta), specDelta)
			}
			b.seen[[2]string{c.action, "enabled"}] = struct{}{}
		}
	}
	return nil
}

// tieOn compares on each state that the checker reaches. Options with Runs ask for random runs.
func tieOn[K prdt.Lattice[K], D prdt.Domain[D]](b *binding[K], p check.Protocol[K, D], options ...check.Options) (Tally, error) {
	b.seen = prdt.Set[[2]string]{}
	p.Invariant = func(known K) error { return b.compare(known, true) }
	if err := check.Replay(p, check.Options{}, b.rare...); err != nil {
		return b.Tally, err
	}
	for _, o := range options {
		p.Invariant = func(known K) error { return b.compare(known, o.Delivery == check.Sequential) }
		run := check.Explore[K, D]
		if o.Runs > 0 {
			run = check.Sample[K, D]
		}
		if _, err := run(p, o); err != nil {
			return b.Tally, err
		}
	}
	for _, c := range b.calls {
		for _, name := range append(b.Preconditions(c.action), "enabled") {
			if !b.seen.Has([2]string{c.action, name}) {
				return b.Tally, fmt.Errorf("%s: no state has put %q of %s to the test", p.Name, name, c.action)
			}
		}
	}
	return b.Tally, nil
}

func add(facts proof.Facts, relation string, args ...int) {
	fact := proof.Fact{Relation: relation}
	copy(fact.Args[:], args)
	facts[fact] = struct{}{}
}

func relation(holds func(args []int) bool) func([]int) int {
	return func(args []int) int { return proof.Truth(holds(args)) }
}

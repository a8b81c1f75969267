package prdt

import "slices"

// Preconditions is the verdict on the named preconditions of an action. The zero value has none.
type Preconditions struct{ unmet []string }

// Require starts a list of preconditions. The name lets a checker report the precondition,
// take it out, or compare it with a formula.
func Require(name string, holds bool) Preconditions { return Preconditions{}.And(name, holds) }

// And adds a precondition.
func (p Preconditions) And(name string, holds bool) Preconditions {
	if !holds {
		p.unmet = append(slices.Clip(p.unmet), name)
	}
	return p
}

// Step is what an action returns: a delta, which is to be had only if the preconditions hold.
// It speaks of the knowledge that the action was given, so merge its delta before acting again.
type Step[K any] struct {
	preconditions Preconditions
	delta         func() K
}

// Act returns the step that yields delta under the given preconditions.
func Act[K any](preconditions Preconditions, delta func() K) Step[K] {
	return Step[K]{preconditions, delta}
}

// Lift makes a step of a part into a step of the whole, under the part's preconditions.
func Lift[Part, Whole any](step Step[Part], embed func(delta Part) Whole) Step[Whole] {
	return Act(step.preconditions, func() Whole { return embed(step.delta()) })
}

// If returns the step with one more precondition.
func (s Step[K]) If(name string, holds bool) Step[K] {
	return Act(s.preconditions.And(name, holds), s.delta)
}

// Without returns the step with the named precondition taken out. It is for finding out
// whether a protocol needs that precondition.
func (s Step[K]) Without(name string) Step[K] {
	unmet := slices.DeleteFunc(s.Unmet(), func(n string) bool { return n == name })
	return Act(Preconditions{unmet}, s.delta)
}

// Unmet names the preconditions that do not hold.
func (s Step[K]) Unmet() []string { return slices.Clone(s.preconditions.unmet) }

// Delta returns the new knowledge, or false if the action is not enabled.
func (s Step[K]) Delta() (delta K, enabled bool) {
	if len(s.preconditions.unmet) > 0 || s.delta == nil {
		return delta, false
	}
	return s.delta(), true
}

// Apply merges the step's delta into known. If the action is not enabled, it returns known as it is.
func Apply[K Lattice[K]](known K, step Step[K]) K {
	if delta, enabled := step.Delta(); enabled {
		return known.Merge(delta)
	}
	return known
}

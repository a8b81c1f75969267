package proof

import (
	"maps"
	"slices"
	"strings"

	"github.com/quorate-db/quorate/prdt"
)

// Structure gives finite meanings to a spec's sorts and givens. The elements of a sort are the
// numbers below its size, and truth is 0 or 1.
type Structure struct {
	Sizes  map[string]int
	Givens map[string]func(args []int) int
}

// Fact is one tuple of a relation. Arguments that the relation does not have are zero.
type Fact struct {
	Relation string
	Args     [3]int
}

// Facts is knowledge. Ghost facts are left out, and count as true.
type Facts = prdt.Set[Fact]

// Evaluator computes the formulas that z3 is given, on finite knowledge.
type Evaluator struct {
	spec      *Spec
	structure Structure
	actions   map[string]compiledAction
	claims    []compiledClaim
	initial   map[string]formula

	known Facts
	// variables holds the arguments of a fact, then the parameters of an action, then bound variables.
	variables [64]int
}

type formula func() int

type compiledClaim struct {
	name  string
	holds formula
}

type compiledAction struct {
	sorts         []string
	preconditions []compiledClaim
	adds          map[string]formula
}

var factArgs = []term{atom("#0"), atom("#1"), atom("#2")}

// Evaluator compiles the spec for a structure.
func (s *Spec) Evaluator(structure Structure) *Evaluator {
	e := &Evaluator{spec: s, structure: structure, actions: map[string]compiledAction{}}
	known := s.bare().named(knownPrefix)
	e.initial = e.compileFacts(known.initial(), atoms(factArgs))
	for _, c := range slices.Concat(known.stated(s.axioms, true), known.stated(s.invariants, true), known.partInvariants()) {
		e.claims = append(e.claims, compiledClaim{c.name, e.compile(c.formula, nil)})
	}
	for _, a := range s.actions {
		var compiled compiledAction
		scope := atoms(factArgs)
		for _, p := range a.params {
			scope, compiled.sorts = append(scope, p.list[0].atom), append(compiled.sorts, p.list[1].atom)
		}
		for _, p := range a.preconditions {
			compiled.preconditions = append(compiled.preconditions, compiledClaim{p.name, e.compile(known.expand(p.formula, a.arguments()), scope)})
		}
		compiled.adds = e.compileFacts(known.delta(a, a.arguments()), scope)
		e.actions[a.name] = compiled
	}
	return e
}

func (e *Evaluator) compileFacts(f frame, scope []string) map[string]formula {
	compiled := map[string]formula{}
	for _, r := range e.spec.facts {
		if holds := f.holds(r, factArgs[:len(r.args)]); !r.ghost && holds.atom != no.atom {
			compiled[r.name] = e.compile(holds, scope)
		}
	}
	return compiled
}

// Truth converts to the truth values of a Structure.
func Truth(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (e *Evaluator) compile(t term, scope []string) formula {
	name, args := t.split()
	if i := slices.Index(scope, name); i >= 0 {
		return func() int { return e.variables[i] }
	}
	if name == "forall" || name == "exists" {
		return e.compileQuantifier(Truth(name == "exists"), args[0].list, args[1], scope)
	}
	fs := make([]formula, len(args))
	for i, arg := range args {
		fs[i] = e.compile(arg, scope)
	}
	switch name {
	case "true", "and":
		return func() int { return Truth(!slices.ContainsFunc(fs, func(f formula) bool { return f() == 0 })) }
	case "false", "or":
		return func() int { return Truth(slices.ContainsFunc(fs, func(f formula) bool { return f() == 1 })) }
	case "not":
		return func() int { return 1 - fs[0]() }
	case "=>":
		return func() int { return Truth(fs[0]() == 0 || fs[1]() == 1) }
	case "=":
		return func() int { return Truth(fs[0]() == fs[1]()) }
	case "ite":
		return func() int { return fs[2-fs[0]()]() }
	}
	meaning, values := e.meaning(name), make([]int, max(len(fs), len(factArgs)))
	return func() int {
		for i, f := range fs {
			values[i] = f()
		}
		return meaning(values)
	}
}

// compileQuantifier returns decisive as soon as the body does.
func (e *Evaluator) compileQuantifier(decisive int, variables []term, body term, scope []string) formula {
	if len(variables) == 0 {
		return e.compile(body, scope)
	}
	i, size := len(scope), e.structure.Sizes[variables[0].list[1].atom]
	inner := e.compileQuantifier(decisive, variables[1:], body, append(slices.Clip(scope), variables[0].list[0].atom))
	return func() int {
		for e.variables[i] = range size {
			if inner() == decisive {
				return decisive
			}
		}
		return 1 - decisive
	}
}

func (e *Evaluator) meaning(name string) func([]int) int {
	if relation, ok := strings.CutPrefix(name, knownPrefix); ok {
		ghost := e.fact(relation).ghost
		return func(args []int) int { return Truth(ghost || e.known.Has(Fact{relation, [3]int(args)})) }
	}
	if e.structure.Givens[name] == nil {
		panic("the structure gives no meaning to " + name)
	}
	return e.structure.Givens[name]
}

func (e *Evaluator) fact(name string) fact {
	return e.spec.facts[slices.IndexFunc(e.spec.facts, func(f fact) bool { return f.name == name })]
}

// each calls visit with the variables from index i on set to every tuple of the sorts.
func (e *Evaluator) each(i int, sorts []string, visit func()) {
	if len(sorts) == 0 {
		visit()
		return
	}
	for e.variables[i] = range e.structure.Sizes[sorts[0]] {
		e.each(i+1, sorts[1:], visit)
	}
}

func (e *Evaluator) collect(relations map[string]formula) Facts {
	facts := Facts{}
	for name, holds := range relations {
		clear(e.variables[:len(factArgs)])
		e.each(0, e.fact(name).args, func() {
			if holds() == 1 {
				facts[Fact{name, [3]int(e.variables[:])}] = struct{}{}
			}
		})
	}
	return facts
}

func failing(claims []compiledClaim) []string {
	var names []string
	for _, c := range claims {
		if c.holds() == 0 {
			names = append(names, c.name)
		}
	}
	return names
}

// Preconditions names the preconditions of an action.
func (e *Evaluator) Preconditions(action string) []string {
	var names []string
	for _, p := range e.actions[action].preconditions {
		names = append(names, p.name)
	}
	return names
}

// Step returns an action's unmet preconditions or, if there are none, its delta.
func (e *Evaluator) Step(known Facts, action string, args ...int) (unmet []string, delta Facts) {
	e.known = known
	copy(e.variables[len(factArgs):], args)
	if unmet = failing(e.actions[action].preconditions); len(unmet) > 0 {
		return unmet, nil
	}
	return nil, e.collect(e.actions[action].adds)
}

// Saturate adds the initial facts to known, and takes an action in every way until it adds no more.
// An empty name takes no action.
func (e *Evaluator) Saturate(known Facts, action string) Facts {
	e.known = e.collect(e.initial)
	maps.Copy(e.known, known)
	a, exists := e.actions[action]
	for size := 0; exists && size < len(e.known); {
		size = len(e.known)
		e.each(len(factArgs), a.sorts, func() {
			if !slices.ContainsFunc(a.preconditions, func(p compiledClaim) bool { return p.holds() == 0 }) {
				maps.Copy(e.known, e.collect(a.adds))
			}
		})
	}
	return e.known
}

// Where returns the values that make a definition of one parameter true.
func (e *Evaluator) Where(known Facts, definition string) []int {
	e.known = known
	holds := e.compile(e.spec.bare().named(knownPrefix).call(definition, factArgs[:1]), atoms(factArgs))
	var values []int
	e.each(0, []string{e.spec.defines[definition].params[0].list[1].atom}, func() {
		if holds() == 1 {
			values = append(values, e.variables[0])
		}
	})
	return values
}

// Broken names the axioms and invariants that do not hold of all that has been sent.
func (e *Evaluator) Broken(sent Facts) []string {
	e.known = sent
	return failing(e.claims)
}

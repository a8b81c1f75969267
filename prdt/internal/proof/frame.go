package proof

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// meaning turns a symbol's arguments into plain SMT-LIB.
type meaning func(args []term) term

// frame gives a meaning to each symbol of a spec. For the facts, that makes it one state of knowledge.
type frame struct {
	spec    *Spec
	symbols map[string]meaning
	// other is the state that "sent" and "later" refer to.
	other *frame
	// fresh numbers bound variables, so that substitution never captures one.
	fresh *int
}

type bindings map[string]term

var builtins = []string{"true", "false", "not", "and", "or", "=>", "=", "ite"}

// bare returns a frame in which the givens stand for themselves, and nothing is known.
func (s *Spec) bare() frame {
	f := frame{spec: s, symbols: map[string]meaning{}, fresh: new(int)}
	for _, g := range s.givens {
		f.symbols[g.name] = func(args []term) term { return call(g.name, args...) }
	}
	return f.with(func(fact, []term) term { return no })
}

// with returns the state in which each fact holds as the function says.
func (f frame) with(holds func(r fact, args []term) term) frame {
	f.symbols = maps.Clone(f.symbols)
	for _, r := range f.spec.facts {
		f.symbols[r.name] = func(args []term) term { return holds(r, args) }
	}
	return f
}

func (f frame) holds(r fact, args []term) term { return f.symbols[r.name](args) }

// named returns an arbitrary state, whose relations carry the given prefix.
func (f frame) named(prefix string) frame {
	return f.with(func(r fact, args []term) term { return call(prefix+r.name, args...) })
}

func (f frame) initial() frame {
	return f.with(func(r fact, args []term) term { return f.apply(r.initially, nil, args) })
}

func (f frame) merge(other frame) frame {
	return f.with(func(r fact, args []term) term { return call("or", f.holds(r, args), other.holds(r, args)) })
}

// delta returns what an action adds when it is taken in this state.
func (f frame) delta(a action, params bindings) frame {
	return f.with(func(r fact, args []term) term {
		if adds, ok := a.adds[r.name]; ok {
			return f.apply(adds, params, args)
		}
		return no
	})
}

func (f frame) beside(other frame) frame {
	f.other = &other
	return f
}

// within says that other has every fact of f, apart from the local ones.
func (f frame) within(other frame) term {
	var each []term
	for _, r := range f.spec.facts {
		var params []term
		for _, sort := range r.args {
			params = append(params, list(atom("x"), atom(sort)))
		}
		if !r.local {
			each = append(each, f.quantify("forall", params, func(args []term) term { return implies(f.holds(r, args), other.holds(r, args)) }))
		}
	}
	return and(each...)
}

func (f frame) quantify(quantifier string, params []term, body func(variables []term) term) term {
	var declared, variables []term
	for _, p := range params {
		*f.fresh++
		variable := atom(fmt.Sprintf("%s!%d", p.list[0].atom, *f.fresh))
		declared, variables = append(declared, list(variable, p.list[1])), append(variables, variable)
	}
	return call(quantifier, list(declared...), body(variables))
}

func (b bindings) bind(params, args []term) bindings {
	bound := bindings{}
	maps.Copy(bound, b)
	for i, p := range params {
		name, _ := p.split()
		bound[name] = args[i]
	}
	return bound
}

func (f frame) apply(l lambda, outer bindings, args []term) term {
	return f.expand(l.body, outer.bind(l.params, args))
}

// expand turns a formula of the spec into plain SMT-LIB.
func (f frame) expand(t term, bound bindings) term {
	if value, ok := bound[t.atom]; ok {
		return value
	}
	name, args := t.split()
	switch name {
	case "forall", "exists":
		return f.quantify(name, args[0].list, func(variables []term) term { return f.apply(lambda{args[0].list, args[1]}, bound, variables) })
	case "sent", "later":
		return f.other.expand(args[0], bound)
	}
	expanded := make([]term, len(args))
	for i, arg := range args {
		expanded[i] = f.expand(arg, bound)
	}
	return f.call(name, expanded)
}

func (f frame) call(name string, args []term) term {
	if symbol, ok := f.symbols[name]; ok {
		return symbol(args)
	}
	if define, ok := f.spec.defines[name]; ok && len(define.params) == len(args) {
		return f.apply(define, nil, args)
	}
	for _, p := range f.spec.parts {
		if inner, ok := strings.CutPrefix(name, p.spec.Name+"."); ok {
			return f.instance(p, args[:len(p.params)]).call(inner, args[len(p.params):])
		}
	}
	if !slices.Contains(builtins, name) {
		panic(fmt.Sprintf("%s.spec: nothing called %q takes %d arguments", f.spec.Name, name, len(args)))
	}
	return call(name, args...)
}

// instance returns the state of one instance of a part.
func (f frame) instance(p part, params []term) frame {
	inner := frame{spec: p.spec, symbols: map[string]meaning{}, fresh: f.fresh}
	symbols := slices.Clone(p.spec.givens)
	for _, r := range p.spec.facts {
		symbols = append(symbols, r.symbol)
	}
	for _, s := range symbols {
		inner.symbols[s.name] = func(args []term) term {
			if mapped, ok := p.mapping[s.name]; ok {
				return f.apply(mapped, bindings{}.bind(p.params, params), args)
			}
			return f.call(s.name, args)
		}
	}
	return inner
}

// stated expands claims in this state, the private ones only if asked.
func (f frame) stated(claims []claim, private bool) []claim {
	var stated []claim
	for _, c := range claims {
		if private || !c.private {
			stated = append(stated, claim{c.name, f.expand(c.formula, nil), c.private})
		}
	}
	return stated
}

// ofParts states claims of each part, for all its instances.
func (f frame) ofParts(claims func(instance frame) []claim) []claim {
	var stated []claim
	for _, p := range f.spec.parts {
		var inner []claim
		shell := f.quantify("forall", p.params, func(variables []term) term {
			inner = claims(f.instance(p, variables))
			return f.apply(lambda{p.params, p.guard}, nil, variables)
		})
		variables, guard := shell.list[1], shell.list[2]
		for _, c := range inner {
			stated = append(stated, claim{name: p.spec.Name + "." + c.name, formula: call("forall", variables, implies(guard, c.formula))})
		}
	}
	return stated
}

func (f frame) partAxioms() []claim {
	return f.ofParts(func(i frame) []claim { return i.stated(i.spec.axioms, false) })
}

func (f frame) partInvariants() []claim {
	return f.ofParts(func(i frame) []claim { return append(i.stated(i.spec.invariants, false), i.partInvariants()...) })
}

func (f frame) partLemmas() []claim {
	return f.ofParts(func(i frame) []claim { return i.stated(i.spec.lemmas, false) })
}

package proof

import (
	"fmt"
	"slices"
)

// Condition is one question for z3.
type Condition struct {
	Kind Kind
	Name string

	spec   *Spec
	params []term
	// Unless the kind wants a model, the formula must have none.
	formula term
}

// Kind is the part that a condition plays in a proof.
type Kind string

// The kinds of condition. The last two are met by a model, and the others by a proof.
const (
	Induction    Kind = "invariant"
	Stability    Kind = "stability"
	Monotonicity Kind = "monotonicity"
	Safety       Kind = "safety and validity"
	Delivery     Kind = "delivery"
	Composition  Kind = "composition"
	Satisfiable  Kind = "assumptions satisfiable"
	Necessary    Kind = "fails without a precondition"
)

// Kinds lists the kinds of condition.
func Kinds() []Kind {
	return []Kind{Induction, Stability, Monotonicity, Safety, Delivery, Composition, Satisfiable, Necessary}
}

// WantsModel reports whether conditions of the kind are met by a model rather than a proof.
func (k Kind) WantsModel() bool { return k == Satisfiable || k == Necessary }

// The arbitrary states that conditions speak of: all that has been sent, what a member knows,
// and any other knowledge. A constant stands for any member.
const (
	sentPrefix  = "sent."
	knownPrefix = "known."
	otherPrefix = "other."
	someone     = "someone"
)

// conditions collects the conditions of a spec.
type conditions struct {
	spec               *Spec
	sent, known, other frame
	params             []term
	list               []Condition
}

func (s *Spec) newConditions() *conditions {
	bare := s.bare()
	named := bare.named(sentPrefix)
	sent := bare.with(func(r fact, args []term) term {
		if r.local {
			return no
		}
		return named.holds(r, args)
	})
	return &conditions{spec: s, sent: sent, known: bare.named(knownPrefix), other: bare.named(otherPrefix)}
}

// Conditions returns all that makes up the proof of a spec, and the evidence that it is not empty.
//
// Together they are an induction over runs. Its hypothesis is that all that was sent satisfies the
// invariants, that every member's knowledge and every delta is a coherent part of it, and that
// every member remembers what it must. Stability carries an action from the member's knowledge
// over to all that was sent, so that the invariants need to be kept by sequential runs only.
func (s *Spec) Conditions() []Condition {
	c := s.newConditions()
	c.ofProtocol()
	for _, a := range s.actions {
		c.ofAction(a)
		c.add(Satisfiable, a.name+" is enabled", and(c.assumptions(c.sent), formulas(c.sent.partInvariants()), c.mayAct(a)))
		for i, p := range a.preconditions {
			if p.neededFor != "" {
				c.without(a, i)
			}
		}
	}
	return c.list
}

func (c *conditions) add(kind Kind, name string, formula term) {
	c.list = append(c.list, Condition{kind, name, c.spec, c.params, formula})
}

func (c *conditions) prove(kind Kind, name string, goal term, hypotheses ...term) {
	c.add(kind, name, and(append(hypotheses, call("not", goal))...))
}

func formulas(claims []claim) term {
	var terms []term
	for _, c := range claims {
		terms = append(terms, c.formula)
	}
	return and(terms...)
}

func (c *conditions) axioms(private bool) term {
	return formulas(c.sent.stated(c.spec.axioms, private))
}

// assumptions is what may be assumed of a state that a sequential run has reached.
func (c *conditions) assumptions(sent frame) term {
	return and(c.axioms(true), formulas(sent.stated(c.spec.invariants, true)), formulas(sent.partLemmas()))
}

// agreement is the lemma or invariant of that name.
func (c *conditions) agreement() term {
	claims := slices.DeleteFunc(slices.Concat(c.spec.lemmas, c.spec.invariants), func(c claim) bool { return c.name != "agreement" })
	return and(c.axioms(true), formulas(c.sent.stated(claims, true)))
}

func coherent(f, sent frame) term {
	return and(f.within(sent), f.beside(sent).expand(f.spec.coherent, nil))
}

func remembers(member term, f, sent frame) term {
	return f.beside(sent).apply(f.spec.remembers, nil, []term{member})
}

func ordered(earlier, later frame) term { return earlier.beside(later).expand(earlier.spec.order, nil) }

func (c *conditions) ofProtocol() {
	s, sent, known, other, who := c.spec, c.sent, c.known, c.other, atom(someone)
	start := sent.initial()
	c.prove(Induction, "the start", and(formulas(start.stated(s.invariants, true)), formulas(start.partInvariants()),
		coherent(start, start), remembers(who, start, start)), c.axioms(true))
	for _, axiom := range sent.partAxioms() {
		c.prove(Composition, axiom.name, axiom.formula, c.axioms(false))
	}
	for _, lemma := range sent.stated(s.lemmas, true) {
		c.prove(Safety, lemma.name, lemma.formula,
			c.axioms(lemma.private), formulas(sent.stated(s.invariants, lemma.private)), formulas(sent.partLemmas()))
	}
	for _, possible := range sent.stated(s.possible, true) {
		c.add(Satisfiable, possible.name, and(c.assumptions(sent), formulas(sent.partInvariants()), possible.formula))
	}

	merged := known.merge(other)
	c.prove(Safety, "merging any knowledge keeps the decision", ordered(known, merged),
		c.agreement(), known.within(sent), other.within(sent))
	c.prove(Delivery, "merging", and(coherent(merged, sent), implies(remembers(who, known, sent), remembers(who, merged, sent))),
		c.axioms(true), coherent(known, sent), coherent(other, sent))
	relayed := known.with(func(r fact, args []term) term {
		if slices.Contains(s.relays, r.name) {
			return known.holds(r, args)
		}
		return no
	})
	c.prove(Delivery, "relaying single facts", coherent(relayed, sent), c.axioms(true), known.within(sent))
	if s.forgets.atom != no.atom {
		shrinks := and(c.axioms(true), coherent(known, sent), remembers(who, known, sent), other.within(sent), known.beside(other).expand(s.forgets, nil))
		c.prove(Delivery, "trimming", and(coherent(other, sent), remembers(who, other, sent)), shrinks)
		c.add(Satisfiable, "trimming drops something", and(shrinks, call("not", known.within(other))))
	}
}

// arguments binds an action's parameters to constants of the same names.
func (a action) arguments() bindings {
	bound := bindings{}
	for _, p := range a.params {
		bound[p.list[0].atom] = p.list[0]
	}
	return bound
}

func (f frame) enables(a action) term {
	var each []term
	for _, p := range a.preconditions {
		each = append(each, f.expand(p.formula, a.arguments()))
	}
	return and(each...)
}

func (a action) member() term { return a.params[0].list[0] }

// mayAct says that the action's member has some knowledge that enables it.
func (c *conditions) mayAct(a action) term {
	return and(coherent(c.known, c.sent), remembers(a.member(), c.known, c.sent), c.known.enables(a))
}

func (c *conditions) ofAction(a action) {
	c.params = a.params
	sent, known, other, who := c.sent, c.known, c.other, atom(someone)
	delta := known.delta(a, a.arguments())
	actual, sequential := sent.merge(delta), sent.merge(sent.delta(a, a.arguments()))

	c.prove(Stability, a.name+" keeps stability", and(sent.enables(a), actual.within(sequential), sequential.within(actual)), c.assumptions(sent), c.mayAct(a))
	for _, i := range sequential.stated(c.spec.invariants, true) {
		c.prove(Induction, fmt.Sprintf("%s keeps %s", a.name, i.name), i.formula, c.assumptions(sent), sent.enables(a))
	}
	for _, i := range sequential.partInvariants() {
		c.prove(Induction, fmt.Sprintf("%s keeps %s", a.name, i.name), i.formula, c.assumptions(sent), formulas(sent.partInvariants()), sent.enables(a))
	}

	// Here "sent" is the state after the action, which has just been shown to keep the invariants.
	c.prove(Monotonicity, a.name, ordered(known, known.merge(delta)),
		c.agreement(), known.merge(delta).within(sent), known.enables(a))

	before := and(c.axioms(true), c.mayAct(a))
	c.prove(Delivery, a.name+" keeps coherence", coherent(delta, actual), before)
	c.prove(Delivery, a.name+" leaves other knowledge coherent", coherent(other, actual), before, coherent(other, sent))
	c.prove(Delivery, a.name+" is remembered",
		call("ite", call("=", who, a.member()), remembers(who, other.merge(delta), actual), remembers(who, other, actual)),
		before, coherent(other, sent), remembers(who, other, sent))
}

// without adds the condition that an action's proof fails without one precondition.
func (c *conditions) without(a action, i int) {
	dropped := a.preconditions[i]
	a.preconditions = slices.Delete(slices.Clone(a.preconditions), i, i+1)
	weakened := c.spec.newConditions()
	weakened.ofAction(a)
	failure := no
	for _, condition := range weakened.list {
		if condition.Name == a.name+" keeps "+dropped.neededFor {
			failure = condition.formula
		}
	}
	// The counterexample must satisfy all that is proved of reachable states, or it would show nothing.
	c.add(Necessary, fmt.Sprintf("%s without %s loses %s", a.name, dropped.name, dropped.neededFor),
		and(c.assumptions(c.sent), formulas(c.sent.partInvariants()), failure))
}

package proof

import (
	"embed"
	"fmt"
	"slices"
	"strings"
)

//go:embed *.spec
var files embed.FS

// Spec is one protocol in first-order logic.
type Spec struct {
	Name string

	sorts      []string
	givens     []symbol
	facts      []fact
	defines    map[string]lambda
	parts      []part
	actions    []action
	axioms     []claim
	invariants []claim
	lemmas     []claim
	possible   []claim

	order, coherent, forgets term
	remembers                lambda
	relays                   []string
}

type symbol struct {
	name   string
	args   []string
	result string
}

type fact struct {
	symbol
	ghost, local bool
	initially    lambda
}

// lambda is a formula with parameters, each either a name or (name Sort).
type lambda struct {
	params []term
	body   term
}

type claim struct {
	name    string
	formula term
	private bool
}

type action struct {
	name          string
	params        []term
	preconditions []precondition
	adds          map[string]lambda
}

type precondition struct {
	claim
	// neededFor names what cannot be proved without it, if anything.
	neededFor string
}

type part struct {
	spec    *Spec
	params  []term
	guard   term
	mapping map[string]lambda
}

// Names lists the specs, each after its parts.
func Names() []string { return []string{"voting", "paxos", "log"} }

// Load reads a spec. The edits are pairs of old and new text, for tests that plant a fault.
// Specs are part of the source, so a malformed one panics.
func Load(name string, edits ...string) *Spec {
	source, err := files.ReadFile(name + ".spec")
	if err != nil {
		panic(err)
	}
	text := string(source)
	for edit := range slices.Chunk(edits, 2) {
		if !strings.Contains(text, edit[0]) {
			panic(fmt.Sprintf("%s.spec does not contain %q", name, edit[0]))
		}
		text = strings.ReplaceAll(text, edit[0], edit[1])
	}
	declarations, err := read(text)
	if err != nil {
		panic(fmt.Sprintf("%s.spec: %v", name, err))
	}
	s := &Spec{Name: name, defines: map[string]lambda{}, coherent: yes, forgets: no}
	for _, d := range declarations {
		s.declare(d, false)
	}
	return s
}

func atoms(terms []term) []string {
	var names []string
	for _, t := range terms {
		names = append(names, t.atom)
	}
	return names
}

func (s *Spec) declare(declaration term, private bool) {
	kind, args := declaration.split()
	named := func() claim { return claim{args[0].atom, args[1], private} }
	switch kind {
	case "private":
		s.declare(args[0], true)
	case "sorts":
		s.sorts = atoms(args)
	case "given":
		s.givens = append(s.givens, symbol{args[0].atom, atoms(args[1].list), args[2].atom})
	case "ordering":
		s.declareOrdering(atoms(args))
	case "fact", "ghost", "local":
		f := fact{symbol{args[0].atom, atoms(args[1].list), "Bool"}, kind == "ghost", kind == "local", lambda{body: no}}
		if len(args) > 2 {
			f.initially = lambda{args[2].list, args[3]}
		}
		s.facts = append(s.facts, f)
	case "define":
		s.defines[args[0].atom] = lambda{args[1].list, args[2]}
	case "part":
		p := part{Load(args[0].atom), args[1].list, args[2], map[string]lambda{}}
		for _, m := range args[3:] {
			p.mapping[m.list[0].atom] = lambda{m.list[1].list, m.list[2]}
		}
		s.parts = append(s.parts, p)
	case "action":
		s.declareAction(args)
	case "axiom":
		s.axioms = append(s.axioms, named())
	case "invariant":
		s.invariants = append(s.invariants, named())
	case "lemma":
		s.lemmas = append(s.lemmas, named())
	case "possible":
		s.possible = append(s.possible, named())
	case "order":
		s.order = args[0]
	case "coherent":
		s.coherent = args[0]
	case "forgets":
		s.forgets = args[0]
	case "remembers":
		s.remembers = lambda{args[0].list, args[1]}
	case "relays":
		s.relays = atoms(args)
	default:
		panic(fmt.Sprintf("%s.spec: unknown declaration %q", s.Name, kind))
	}
}

func (s *Spec) declareAction(args []term) {
	a := action{name: args[0].atom, params: args[1].list, adds: map[string]lambda{}}
	for _, clause := range args[2:] {
		switch kind, args := clause.split(); {
		case kind == "require":
			a.preconditions = append(a.preconditions, precondition{claim{name: args[0].atom, formula: args[2]}, args[1].list[1].atom})
		case kind == "also":
			a.preconditions = append(a.preconditions, precondition{claim: claim{name: args[0].atom, formula: args[1]}})
		case kind == "adds" && slices.ContainsFunc(s.facts, func(f fact) bool { return f.name == args[0].atom && !f.local }):
			a.adds[args[0].atom] = lambda{args[1].list, args[2]}
		default:
			panic(fmt.Sprintf("%s.spec: action %s has a bad clause %v", s.Name, a.name, clause))
		}
	}
	s.actions = append(s.actions, a)
}

const (
	orderingText = `(given LESS (SORT SORT) Bool)
		(axiom LESSIsTotalOrder (and
		  (forall ((x SORT)) (not (LESS x x)))
		  (forall ((x SORT) (y SORT)) (or (LESS x y) (= x y) (LESS y x)))
		  (forall ((x SORT) (y SORT) (z SORT)) (=> (and (LESS x y) (LESS y z)) (LESS x z)))))`
	successorText = `(given NEXT (SORT SORT) Bool)
		(axiom NEXTLeavesNoGap
		  (forall ((x SORT) (y SORT) (z SORT)) (=> (NEXT x y) (and (LESS x y) (not (and (LESS x z) (LESS z y)))))))`
)

func (s *Spec) declareOrdering(names []string) {
	text := orderingText
	if len(names) > 2 {
		text += strings.ReplaceAll(successorText, "NEXT", names[2])
	}
	declarations, err := read(strings.NewReplacer("LESS", names[0], "SORT", names[1]).Replace(text))
	if err != nil {
		panic(err)
	}
	for _, d := range declarations {
		s.declare(d, false)
	}
}

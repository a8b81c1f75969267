package proof

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
)

// resourceLimit bounds z3's work in its own units, which do not depend on the machine or its load.
const resourceLimit = 500_000_000

// modelSizes gives the sorts' sizes when a model is wanted. Any model will do, and finite sorts
// leave no quantifier to get in the way of finding one. Proofs have no such bound.
var modelSizes = map[string]int{"Member": 2, "Quorum": 2, "Value": 2, "Ballot": 2, "Slot": 3, "Epoch": 2, "Voters": 2}

// ErrRefuted means that z3 has refuted a condition, as opposed to failing to decide it.
var ErrRefuted = errors.New("refuted")

// String names the condition.
func (c Condition) String() string { return fmt.Sprintf("%s: %s: %s", c.spec.Name, c.Kind, c.Name) }

// SMT returns the condition as an SMT-LIB script.
func (c Condition) SMT() string {
	var b strings.Builder
	fmt.Fprintf(&b, "; %v\n(set-option :rlimit %d)\n", c, resourceLimit)
	for _, sort := range c.spec.sorts {
		if !c.Kind.WantsModel() {
			fmt.Fprintf(&b, "(declare-sort %s 0)\n", sort)
			continue
		}
		fmt.Fprintf(&b, "(declare-datatypes ((%s 0)) ((", sort)
		for i := range modelSizes[sort] {
			fmt.Fprintf(&b, "(%v)", element(sort, i))
		}
		b.WriteString(")))\n")
	}
	declare := func(prefix string, s symbol) {
		fmt.Fprintf(&b, "(declare-fun %s%s (%s) %s)\n", prefix, s.name, strings.Join(s.args, " "), s.result)
	}
	for _, g := range c.spec.givens {
		declare("", g)
	}
	for _, prefix := range []string{sentPrefix, knownPrefix, otherPrefix} {
		for _, r := range c.spec.facts {
			declare(prefix, r.symbol)
		}
	}
	declare("", symbol{name: someone, result: "Member"})
	for _, p := range c.params {
		declare("", symbol{name: p.list[0].atom, result: p.list[1].atom})
	}
	formula := c.formula
	if c.Kind.WantsModel() {
		formula = ground(formula, bindings{})
	}
	fmt.Fprintf(&b, "(assert %v)\n(check-sat)\n", formula)
	return b.String()
}

func element(sort string, i int) term { return atom(sort + strconv.Itoa(i)) }

// ground spells each quantifier out over its finite sorts. Bound variables have unique names.
func ground(t term, bound bindings) term {
	name, args := t.split()
	if name != "forall" && name != "exists" {
		if value, ok := bound[name]; ok {
			return value
		}
		grounded := make([]term, len(args))
		for i, arg := range args {
			grounded[i] = ground(arg, bound)
		}
		return call(name, grounded...)
	}
	variables := args[0].list
	if len(variables) == 0 {
		return ground(args[1], bound)
	}
	variable, sort := variables[0].list[0].atom, variables[0].list[1].atom
	var cases []term
	for i := range modelSizes[sort] {
		bound[variable] = element(sort, i)
		cases = append(cases, ground(call(name, list(variables[1:]...), args[1]), bound))
	}
	if name == "forall" {
		return call("and", cases...)
	}
	return call("or", cases...)
}

// Discharge puts the conditions to one z3 process, each on its own. Any answer but the one that
// a condition wants is an error, "unknown" included.
func Discharge(ctx context.Context, conditions ...Condition) error {
	var script strings.Builder
	for _, c := range conditions {
		script.WriteString(c.SMT() + "(reset)\n")
	}
	z3 := exec.CommandContext(ctx, "z3", "-in")
	z3.Stdin = strings.NewReader(script.String())
	output, err := z3.CombinedOutput()
	if err != nil {
		return fmt.Errorf("running z3: %w: %s", err, output)
	}
	answers := strings.Fields(string(output))
	if len(answers) != len(conditions) {
		return fmt.Errorf("z3 answered %d conditions with %q", len(conditions), output)
	}
	var errs []error
	for i, c := range conditions {
		want, wrong := "unsat", "sat"
		if c.Kind.WantsModel() {
			want, wrong = wrong, want
		}
		if answers[i] == wrong {
			errs = append(errs, fmt.Errorf("%v: %w", c, ErrRefuted))
		} else if answers[i] != want {
			errs = append(errs, fmt.Errorf("%v: z3 answered %q", c, answers[i]))
		}
	}
	return errors.Join(errs...)
}

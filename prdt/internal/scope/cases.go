package scope

import (
	"errors"
	"fmt"
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
)

// Case is one run of the checker, with the outcome that it must have.
type Case struct {
	Protocol string
	Scope    string
	Options  check.Options
	// Random means Sample rather than Explore.
	Random bool
	// Quick cases are cheap enough for every test run.
	Quick bool
	// Breaks lists the laws of which one must be broken. If it is empty, all must hold.
	Breaks []check.Law

	run func(random bool, o check.Options) (check.Report, error)
}

func caseOf[K prdt.Lattice[K], D prdt.Domain[D]](scope string, p check.Protocol[K, D]) Case {
	return Case{Protocol: p.Name, Scope: scope, run: func(random bool, o check.Options) (check.Report, error) {
		if random {
			return check.Sample(p, o)
		}
		return check.Explore(p, o)
	}}
}

func (c Case) under(d check.Delivery) Case {
	c.Options.Delivery = d
	return c
}

func (c Case) quick() Case {
	c.Quick = true
	return c
}

func (c Case) sampled(d check.Delivery, runs, steps int) Case {
	c.Random, c.Options.Delivery, c.Options.Runs, c.Options.Steps = true, d, runs, steps
	return c
}

// String names the case.
func (c Case) String() string {
	how := "exhaustive"
	if c.Random {
		how = "random"
	}
	return fmt.Sprintf("%s, %v, %s", how, c.Options.Delivery, c.Scope)
}

// Run runs the checker. If the protocol is meant to fail and does, the failure is not an error.
func (c Case) Run() (check.Report, *check.Failure, error) {
	report, err := c.run(c.Random, c.Options)
	failure, failed := errors.AsType[*check.Failure](err)
	switch {
	case failed && slices.Contains(c.Breaks, failure.Law):
		return report, failure, nil
	case err == nil && len(c.Breaks) > 0:
		err = errors.New("the checker accepts it")
	case err == nil && report.Decisions < 2:
		err = errors.New("nothing is ever decided, so the check says nothing")
	}
	return report, nil, err
}

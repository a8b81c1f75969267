package check_test

import (
	"errors"
	"fmt"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
)

// Release ships once everyone approves, and is called off by a single veto.
type Release struct {
	Approvals prdt.Set[prdt.Member]
	Vetoes    prdt.Set[prdt.Member]
}

func (r Release) Merge(other Release) Release { return prdt.MergeFields(r, other) }

func (r Release) Approve(me prdt.Member) prdt.Step[Release] {
	return prdt.Act(prdt.Require("hasNotVetoed", !r.Vetoes.Has(me)), func() Release {
		return Release{Approvals: prdt.SetOf(me)}
	})
}

func (r Release) Veto(me prdt.Member) prdt.Step[Release] {
	return prdt.Act(prdt.Require("hasNotApproved", !r.Approvals.Has(me)), func() Release {
		return Release{Vetoes: prdt.SetOf(me)}
	})
}

var team = prdt.Members{0xa, 0xb, 0xc}

func (r Release) Decision() prdt.Decision[string] {
	switch {
	case len(r.Approvals) == len(team):
		return prdt.Decided("ship")
	case len(r.Vetoes) > 0:
		return prdt.Decided("call off")
	}
	return prdt.Decision[string]{}
}

func release() check.Protocol[Release, prdt.Decision[string]] {
	p := check.Protocol[Release, prdt.Decision[string]]{Name: "Release", Members: team, Decision: Release.Decision}
	for _, me := range team {
		p.Actions = append(p.Actions,
			check.Action[Release]{By: me, Name: "approve", Do: func(r Release) prdt.Step[Release] { return r.Approve(me) }},
			check.Action[Release]{By: me, Name: "veto", Do: func(r Release) prdt.Step[Release] { return r.Veto(me) }})
	}
	return p
}

func Example() {
	report, err := check.Explore(release(), check.Options{Delivery: check.Wire})
	fmt.Println(report.States, "states:", err)
	// Output: 27 states: <nil>
}

func Example_failure() {
	_, err := check.Explore(release(), check.Options{Delivery: check.Causal, Without: "hasNotVetoed"})
	fmt.Println(err)
	if failure, ok := errors.AsType[*check.Failure](err); ok {
		fmt.Print(failure.Mermaid())
	}
	// Output:
	// Release breaks consensus safety under causal delivery: c's decision is call off, but the decision of the members' combined knowledge is ship
	//   1. a: approve
	//   2. b: approve
	//   3. c: veto  => call off
	//   4. c: approve
	// sequenceDiagram
	//     participant a
	//     participant b
	//     participant c
	//     Note over a: approve
	//     Note over b: approve
	//     Note over c: veto
	//     Note over c: decision call off
	//     Note over c: approve
	//     Note over a,c: consensus safety is broken, as c's decision is call off, but the decision of the members' combined knowledge is ship
}

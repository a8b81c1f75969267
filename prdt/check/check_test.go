package check_test

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
	"github.com/quorate-db/quorate/prdt/internal/scope"
)

var deliveries = []check.Delivery{check.Sequential, check.Causal, check.Wire}

func failureOf(t *testing.T, err error, law check.Law) *check.Failure {
	t.Helper()
	failure, ok := errors.AsType[*check.Failure](err)
	if !ok || failure.Law != law {
		t.Fatalf("want a failure of %s, got: %v", law, err)
	}
	return failure
}

func events(f *check.Failure) []string {
	var events []string
	for _, e := range f.Trace {
		events = append(events, e.String())
	}
	return events
}

// breaks runs both kinds of search under every delivery, and replays each trace.
func breaks[K prdt.Lattice[K], D prdt.Domain[D]](t *testing.T, law check.Law, p check.Protocol[K, D], o check.Options) {
	t.Helper()
	for _, o.Delivery = range deliveries {
		for _, search := range []func(check.Protocol[K, D], check.Options) (check.Report, error){check.Explore[K, D], check.Sample[K, D]} {
			_, err := search(p, o)
			if failure := failureOf(t, err, law); law != check.MergeLaws {
				_ = failureOf(t, check.Replay(p, o, events(failure)...), law)
			}
		}
	}
}

// cell is knowledge whose merge a test chooses.
type cell[M interface{ merge(a, b []int) []int }] []int

func (c cell[M]) Merge(other cell[M]) cell[M] {
	if len(c) == 0 || len(other) == 0 {
		return slices.Concat(c, other)
	}
	var m M
	return m.merge(c, other)
}

type (
	adding      struct{}
	overwriting struct{}
	cycling     struct{}
	inPlace     struct{}
)

func (adding) merge(a, b []int) []int      { return []int{a[0] + b[0]} }
func (overwriting) merge(_, b []int) []int { return b }
func (cycling) merge(a, b []int) []int {
	if (a[0]+1)%3 == b[0]%3 {
		return b
	}
	return a
}
func (inPlace) merge(a, b []int) []int {
	a[0] = max(a[0], b[0])
	return a
}

func cells[M interface{ merge(a, b []int) []int }]() check.Protocol[cell[M], prdt.Decision[int]] {
	p := check.Protocol[cell[M], prdt.Decision[int]]{Name: "cells", Members: team, Decision: func(cell[M]) (d prdt.Decision[int]) { return d }}
	for i, me := range team {
		p.Actions = append(p.Actions, check.Action[cell[M]]{By: me, Name: "write", Do: func(cell[M]) prdt.Step[cell[M]] {
			return prdt.Act(prdt.Preconditions{}, func() cell[M] { return cell[M]{i + 1} })
		}})
	}
	return p
}

func breaksMergeLaw[M interface{ merge(a, b []int) []int }](t *testing.T, reason string) {
	_, err := check.Explore(cells[M](), check.Options{Delivery: check.Causal})
	if got := failureOf(t, err, check.MergeLaws).Reason; !strings.Contains(got, reason) {
		t.Errorf("got %q, want %q", got, reason)
	}
}

func TestEachMergeLawCanFail(t *testing.T) {
	breaksMergeLaw[adding](t, "not idempotent")
	breaksMergeLaw[overwriting](t, "not commutative")
	breaksMergeLaw[cycling](t, "not associative")
	breaksMergeLaw[inPlace](t, "changes one of its operands")
	breaks(t, check.MergeLaws, cells[adding](), check.Options{})
}

func TestAnActionThatTakesBackADecisionIsRejected(t *testing.T) {
	p := scope.Voting(team[:1], prdt.Majority, "x", "y")
	breaks(t, check.Monotonicity, p, check.Options{Without: "hasNotVoted"})
}

func TestAnUnstablePreconditionIsRejected(t *testing.T) {
	breaks(t, check.Stability, scope.FirstVoteOnly(), check.Options{})
}

func TestAValueThatNobodyOfferedIsRejected(t *testing.T) {
	p := scope.Voting(team, prdt.Majority, "x", "y")
	p.Decision = func(v prdt.Voting[string]) (d prdt.Decision[string]) {
		if len(v) == len(team) {
			d = prdt.Decided("x")
		}
		return d
	}
	breaks(t, check.Validity, p, check.Options{})
}

func TestAProtocolsOwnInvariantIsChecked(t *testing.T) {
	p := release()
	p.Invariant = func(r Release) error {
		if len(r.Vetoes) > 1 {
			return errors.New("two vetoes")
		}
		return nil
	}
	breaks(t, check.Invariant, p, check.Options{})
}

func TestWireFindsWhatCausalDeliveryHides(t *testing.T) {
	if _, err := check.Explore(scope.BarePromises(), check.Options{}); err != nil {
		t.Fatal(err)
	}
	o := check.Options{Delivery: check.Wire, Ignore: []check.Law{check.Stability}}
	_, err := check.Explore(scope.BarePromises(), o)
	failure := failureOf(t, err, check.Safety)
	_ = failureOf(t, check.Replay(scope.BarePromises(), o, events(failure)...), check.Safety)
}

func TestADecisionThatFailsOnPartialKnowledgeIsRejected(t *testing.T) {
	// b may approve only after a, so only out of order can anyone know of b's approval alone.
	p := release()
	p.Actions = []check.Action[Release]{p.Actions[0], {By: team[1], Name: "approve", Do: func(r Release) prdt.Step[Release] {
		return r.Approve(team[1]).If("follows", r.Approvals.Has(team[0]))
	}}}
	p.Decision = func(r Release) (d prdt.Decision[string]) {
		if r.Approvals.Has(team[1]) && !r.Approvals.Has(team[0]) {
			d = prdt.Decided("b alone")
		}
		return d
	}
	if _, err := check.Explore(p, check.Options{Delivery: check.Causal}); err != nil {
		t.Fatal(err)
	}
	_, err := check.Explore(p, check.Options{Delivery: check.Wire})
	_ = failureOf(t, err, check.Safety)
}

func TestWrongDeclarationsAreRejected(t *testing.T) {
	onlyApprovals := func(r Release) Release { return Release{Approvals: r.Approvals} }
	for name, spoil := range map[string]func(*check.Protocol[Release, prdt.Decision[string]]){
		"Reads":         func(p *check.Protocol[Release, prdt.Decision[string]]) { p.Actions[0].Reads = onlyApprovals },
		"DecisionReads": func(p *check.Protocol[Release, prdt.Decision[string]]) { p.DecisionReads = onlyApprovals },
		"Pieces": func(p *check.Protocol[Release, prdt.Decision[string]]) {
			p.Pieces = func(r Release) []Release { return []Release{onlyApprovals(r)} }
		},
	} {
		p := release()
		spoil(&p)
		_, err := check.Sample(p, check.Options{Delivery: check.Wire})
		if reason := failureOf(t, err, check.Declarations).Reason; !strings.Contains(reason, name) {
			t.Errorf("%s: %s", name, reason)
		}
	}
}

func TestReadsChangesNothingButTheCost(t *testing.T) {
	if testing.Short() {
		t.Skip("an exhaustive search")
	}
	p := scope.Log(scope.Duel(1, scope.Commands("x"), scope.Commands("y")))
	with, err := check.Explore(p, check.Options{Delivery: check.Wire})
	if err != nil {
		t.Fatal(err)
	}
	p.DecisionReads = nil
	for i := range p.Actions {
		p.Actions[i].Reads = nil
	}
	without, err := check.Explore(p, check.Options{Delivery: check.Wire})
	if err != nil || fmt.Sprint(with) != fmt.Sprint(without) {
		t.Errorf("with Reads %+v, without %+v, %v", with, without, err)
	}
}

func TestASeedRepeatsItsRun(t *testing.T) {
	o := check.Options{Delivery: check.Wire, Without: "hasNotApproved", Seed: 7}
	_, first := check.Sample(release(), o)
	if _, err := fmt.Sscanf(fmt.Sprint(first), "seed %d:", &o.Seed); err != nil {
		t.Fatalf("%v does not start with its seed", first)
	}
	o.Runs = 1
	if _, again := check.Sample(release(), o); fmt.Sprint(again) != first.Error() {
		t.Errorf("first %v\nthen %v", first, again)
	}
}

func TestBadInputGetsAClearError(t *testing.T) {
	type protocol = check.Protocol[Release, prdt.Decision[string]]
	for want, spoil := range map[string]func(*protocol, *check.Options){
		"has 0 members":      func(p *protocol, _ *check.Options) { p.Members = nil },
		"has 8 members":      func(p *protocol, _ *check.Options) { p.Members = prdt.Members{1, 2, 3, 4, 5, 6, 7, 8} },
		"must be distinct":   func(p *protocol, _ *check.Options) { p.Members = prdt.Members{1, 1} },
		"no Decision":        func(p *protocol, _ *check.Options) { p.Decision = nil },
		"no Actions":         func(p *protocol, _ *check.Options) { p.Actions = nil },
		"has no Do":          func(p *protocol, _ *check.Options) { p.Actions[0].Do = nil },
		"not a member":       func(p *protocol, _ *check.Options) { p.Actions[0].By = 1 },
		"no delivery 9":      func(_ *protocol, o *check.Options) { o.Delivery = 9 },
		"not be negative":    func(_ *protocol, o *check.Options) { o.Runs = -1 },
		"has over 5 states":  func(_ *protocol, o *check.Options) { o.MaxStates = 5 },
		`"typo" was never u`: func(_ *protocol, o *check.Options) { o.Without = "typo" },
	} {
		p, o := release(), check.Options{}
		spoil(&p, &o)
		if _, err := check.Explore(p, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for want, script := range map[string][]string{
		"is not in the scope":    {"a: merges b"},
		"[hasNotApproved] unmet": {"a: approve", "a: veto"},
	} {
		if err := check.Replay(release(), check.Options{}, script...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMermaidKeepsNamesAsText(t *testing.T) {
	f := check.Failure{Members: team, Trace: []check.Event{{Member: 0xa, From: 0xb, What: "x;\n<b>#"}, {From: 0xa, What: "receives y"}}}
	for _, want := range []string{"b->>a: x#59; #60;b#62;#35;\n", "a->>outsider: receives y\n"} {
		if got := f.Mermaid(); !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestTheCodeInTheGuideIsTheCodeOfTheTutorial(t *testing.T) {
	read := func(path string) string {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return strings.ReplaceAll(string(text), "\r\n", "\n")
	}
	var guide string
	for _, block := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(read("../../docs/prdt.md"), -1) {
		guide += "\n" + block[1]
	}
	if _, tutorial, _ := strings.Cut(read("tutorial_test.go"), "\n"); guide != tutorial {
		t.Errorf("the Go blocks of docs/prdt.md do not add up to tutorial_test.go. They are:\n%s", guide)
	}
}

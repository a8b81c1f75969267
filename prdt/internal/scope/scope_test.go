package scope

import (
	"errors"
	"slices"
	"testing"

	"github.com/quorate-db/quorate/prdt/check"
)

func runQuick(t *testing.T, cases []Case) {
	if testing.Short() {
		t.Skip("an exhaustive search")
	}
	for _, c := range cases {
		if c.Quick {
			t.Run(c.Protocol+", "+c.String(), func(t *testing.T) {
				if _, _, err := c.Run(); err != nil {
					t.Error(err)
				}
			})
		}
	}
}

func TestEveryProtocolHoldsTheLaws(t *testing.T) { runQuick(t, Safe()) }

func TestEveryKnownFaultIsRejected(t *testing.T) { runQuick(t, Faulty()) }

// A new precondition must be listed as needed, and so get a test without it, or else as spare.
func TestEveryPreconditionIsAccountedFor(t *testing.T) {
	for _, g := range Guarded() {
		report, err := g.run(true, check.Options{Runs: 3})
		if err != nil {
			t.Fatal(err)
		}
		met := slices.DeleteFunc(report.Preconditions, func(name string) bool { return name == inScope })
		for _, name := range met {
			if !slices.Contains(g.Needed, name) && !slices.Contains(g.Spare, name) {
				t.Errorf("%s: %s is neither needed nor spare", g.Protocol, name)
			}
		}
	}
}

func endsInConflict(t *testing.T, err error, events int) {
	t.Helper()
	failure, ok := errors.AsType[*check.Failure](err)
	if !ok || len(failure.Trace) != events || failure.Law != check.Monotonicity && failure.Law != check.Safety {
		t.Errorf("want two decisions at event %d, got: %v", events, err)
	}
}

var toTheEnd = check.Options{Delivery: check.Causal, Ignore: []check.Law{check.Stability}}

func TestThePapersPaxosDecidesTwoValues(t *testing.T) {
	run := []string{
		"a: phase1a(1.a)", "b: merges a", "b: phase1b(1.a)", "a: merges b", "a: phase2a(1.a, x)",
		"c: phase1a(2.c)", "b: merges c", "b: phase1b(2.c)", "c: merges b", "c: phase2a(2.c, y)",
		"b: merges a", "b: phase2b(1.a, x)", "b: merges c", "b: phase2b(2.c, y)",
	}
	endsInConflict(t, check.Replay(PrintedPaxos(Among(3, A, C)), toTheEnd, run...), len(run))

	run[4], run[9] = "a: phase2a(1.a, [a b], x)", "c: phase2a(2.c, [b c], y)"
	want := `replaying Paxos: event 12, "b: phase2b(1.a, x)", is not enabled: [keepsPromises] unmet`
	if err := check.Replay(Paxos(Among(3, A, C)), toTheEnd, run...); err == nil || err.Error() != want {
		t.Errorf("the mended Paxos: %v", err)
	}
}

func TestThePapersMultiPaxosDecidesTwoValues(t *testing.T) {
	run := []string{
		"a: phase1a(1.a)", "b: merges a", "b: phase1b(1.a)", "a: merges b", "a: phase2a(1.a, [a b], x)",
		"b: merges a", "b: phase2b(1.a, x)", "a: merges b",
		"c: phase1a(2.c)", "b: merges c", "b: phase1b(2.c)", "c: merges b",
		"a: nextDecision", "c: nextDecision", "a: phase2a(2.a, [a b], x)", "c: phase2a(3.c, [b c], y)",
		"b: merges a", "b: phase2b(2.a, x)", "b: merges c", "b: phase2b(3.c, y)",
	}
	endsInConflict(t, check.Replay(PrintedMultiPaxos(), toTheEnd, run...), len(run))

	run[14], run[15], run[17] = "a: phase2a(1.a, [a b], x)", "c: phase2a(2.c, [b c], y)", "b: phase2b(1.a, x)"
	want := `replaying MultiPaxos: event 18, "b: phase2b(1.a, x)", is not enabled: [keepsPromises] unmet`
	if err := check.Replay(MultiPaxos(Among(3, A, C), Epochs{2, 2}), toTheEnd, run...); err == nil || err.Error() != want {
		t.Errorf("the mended MultiPaxos: %v", err)
	}
}

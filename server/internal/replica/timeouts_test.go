package replica

import (
	"context"
	"errors"
	"testing"
	"time"
)

func TestWaitsEndByTheirOwnAge(t *testing.T) {
	ts := newTimeouts(7 * time.Second)
	sweepAt := func(seconds int64) { ts.sweep(func() time.Time { return time.Unix(seconds, 0) }) }
	expect := func(w *wait, want error) {
		t.Helper()
		if !errors.Is(w.Err(), want) {
			t.Errorf("got %v, want %v", w.Err(), want)
		}
	}

	brief, old := ts.begin(t.Context()), ts.begin(t.Context())
	sweepAt(0)
	ts.end(brief)
	young := ts.begin(t.Context()) // Takes the place of brief, but not its age.
	parent, cancel := context.WithCancel(t.Context())
	cancelled := ts.begin(parent)
	cancel()
	expect(ts.begin(parent), context.Canceled)

	sweepAt(6)
	expect(old, nil)
	expect(cancelled, context.Canceled)
	sweepAt(7)
	expect(old, context.DeadlineExceeded)
	expect(young, nil)

	ts.end(old)
	expect(ts.begin(t.Context()), nil)
	sweepAt(13)
	expect(young, context.DeadlineExceeded)
}

func TestAWaitAllocatesNothing(t *testing.T) {
	ts := newTimeouts(time.Second)
	ctx := t.Context()
	if n := testing.AllocsPerRun(100, func() { ts.end(ts.begin(ctx)) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

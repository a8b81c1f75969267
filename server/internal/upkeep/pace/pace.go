package pace

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

const (
	// burst is how long a task works between rests.
	burst = time.Millisecond
	// maxRest is the most that one piece of work is charged. A longer one has likely been held up by others.
	maxRest = 2 * time.Second
	// A member's first check comes after one or two times firstAfter, so that one which is often restarted has it too.
	firstAfter = 5 * time.Minute
)

// Budget is shared by the tasks of one member.
type Budget struct {
	// Percent is their share of the time, together. It is from 1 to 100.
	Percent int

	mu sync.Mutex
	// paid is when the work so far will have been made up for.
	paid time.Time
}

// Pacer returns what one task calls between pieces of its work. That rests as long as the share
// asks, or until ctx ends.
func (b *Budget) Pacer(ctx context.Context) func() {
	resumed := time.Now()
	return func() {
		if worked := time.Since(resumed); worked >= burst {
			Sleep(ctx, b.charge(worked))
			resumed = time.Now()
		}
	}
}

func (b *Budget) charge(worked time.Duration) (rest time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	rest = max(time.Until(b.paid), 0) + min(worked*time.Duration(100-b.Percent)/time.Duration(b.Percent), maxRest)
	b.paid = time.Now().Add(rest)
	return rest
}

// Every runs a check, with an interval between the end of one and the next, until ctx ends.
func Every(ctx context.Context, interval time.Duration, check func()) {
	for wait := min(interval, firstAfter+rand.N(firstAfter)); Sleep(ctx, wait); wait = interval {
		check()
	}
}

// Sleep reports false if ctx has ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

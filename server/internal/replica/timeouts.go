package replica

import (
	"context"
	"sync"
	"time"
)

// sweepInterval is how late a wait may learn that it is over.
const sweepInterval = 50 * time.Millisecond

// timeouts is context.WithTimeout for waits that nearly always end in time. A wait costs no
// timer, no reading of the clock and no allocation: one goroutine looks at all of them now
// and then. A wait never ends early.
type timeouts struct {
	limit time.Duration

	mu    sync.Mutex
	waits []*wait // the first `open` are in use, the rest are spare
	open  int
}

// wait is the context of one call into the node, which must not keep it after the call.
// Its fields change only under the lock of timeouts.
type wait struct {
	context.Context
	index int
	seen  time.Time // the first sweep that found it; zero before that
	done  chan struct{}
	err   error
}

// Done tells the call's own context too that somebody waits, which the transport must know.
func (w *wait) Done() <-chan struct{} {
	w.Context.Done()
	return w.done
}

func (w *wait) Err() error {
	select {
	case <-w.done:
		return w.err
	default:
		return nil
	}
}

func newTimeouts(limit time.Duration) *timeouts { return &timeouts{limit: limit} }

func (t *timeouts) begin(parent context.Context) *wait {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open == len(t.waits) {
		t.waits = append(t.waits, &wait{index: t.open, done: make(chan struct{})})
	}
	w := t.waits[t.open]
	t.open++
	w.Context, w.seen = parent, time.Time{}
	if err := parent.Err(); err != nil {
		w.finish(err)
	}
	return w
}

func (t *timeouts) end(w *wait) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.open--
	last := t.waits[t.open]
	t.waits[w.index], t.waits[t.open] = last, w
	last.index, w.index = w.index, t.open
	w.Context = nil
	if w.err != nil {
		w.done, w.err = make(chan struct{}), nil
	}
}

func (w *wait) finish(err error) {
	w.err = err
	close(w.done)
}

func (t *timeouts) run(ctx context.Context) {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			t.sweep(time.Now)
		case <-ctx.Done():
			return
		}
	}
}

func (t *timeouts) sweep(clock func() time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := clock() // Read under the lock, so that it is after each wait began.
	for _, w := range t.waits[:t.open] {
		switch err := w.Context.Err(); {
		case w.err != nil:
		case err != nil:
			w.finish(err)
		case w.seen.IsZero():
			w.seen = now
		case now.Sub(w.seen) >= t.limit:
			w.finish(context.DeadlineExceeded)
		}
	}
}

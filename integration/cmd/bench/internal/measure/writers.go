package measure

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// patience is about how long a client waits for an answer before it sends its next write.
	patience = 100 * time.Millisecond
	// lastCall is how long open writes may still take once the clients have stopped.
	lastCall = time.Second
)

// writers are clients that never get stuck. One whose answer is late leaves that write open
// and sends the next. So a lost request does not lengthen the gap, as it would if they waited,
// and a slow one does not count as failed, as it would if they had a deadline.
type writers struct {
	put   func(context.Context) error
	began time.Time
	// recovered is closed when a write succeeds that began after struck was set.
	struck    atomic.Bool
	recovered chan struct{}
	recovery  sync.Once

	stopped       atomic.Bool
	cancel        context.CancelFunc
	clients, open sync.WaitGroup

	mu        sync.Mutex
	successes []time.Duration // since began, in order
	failed    int
}

func startWriters(ctx context.Context, clients int, put func(context.Context) error) *writers {
	w := &writers{put: put, began: time.Now(), recovered: make(chan struct{})}
	ctx, w.cancel = context.WithCancel(ctx)
	for range clients {
		w.clients.Go(func() {
			for !w.stopped.Load() {
				succeeded := make(chan struct{})
				w.open.Go(func() { w.write(ctx, succeeded) })
				select {
				case <-succeeded:
				case <-time.After(patience/2 + rand.N(patience)): // Chance keeps the clients out of step.
				}
			}
		})
	}
	return w
}

func (w *writers) write(ctx context.Context, succeeded chan<- struct{}) {
	afterFault := w.struck.Load()
	err := w.put(ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	if err != nil {
		w.failed++
		return
	}
	w.successes = append(w.successes, time.Since(w.began))
	close(succeeded)
	if afterFault {
		w.recovery.Do(func() { close(w.recovered) })
	}
}

// stop fails the writes that are still open after the last call.
func (w *writers) stop() {
	w.stopped.Store(true)
	w.clients.Wait()
	defer w.cancel()
	defer time.AfterFunc(lastCall, w.cancel).Stop()
	w.open.Wait()
}

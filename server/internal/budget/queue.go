package budget

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
)

// A Queue holds requests that are in memory, and lets only some of them be worked on at a time.
// So a burst waits, and only one that outgrows the queue is refused.
type Queue struct {
	size, working int64
	held          atomic.Int64
	turns         *semaphore.Weighted
}

// NewQueue holds size bytes, of which so many are worked on at a time.
func NewQueue(size, working int64) *Queue {
	return &Queue{size: size, working: working, turns: semaphore.NewWeighted(working)}
}

// Add counts bytes until Remove, unless they do not fit. In an empty queue anything fits.
func (q *Queue) Add(bytes int64) bool {
	if all := q.held.Add(bytes); all > q.size && all > bytes {
		q.Remove(bytes)
		return false
	}
	return true
}

// Remove undoes Add.
func (q *Queue) Remove(bytes int64) { q.held.Add(-bytes) }

// Held returns the bytes that are counted.
func (q *Queue) Held() int64 { return q.held.Load() }

// Turn waits until a request may be worked on, in order of arrival. The caller then calls end.
func (q *Queue) Turn(ctx context.Context, bytes int64) (end func(), err error) {
	bytes = min(bytes, q.working)
	if err := q.turns.Acquire(ctx, bytes); err != nil {
		return nil, err
	}
	return func() { q.turns.Release(bytes) }, nil
}

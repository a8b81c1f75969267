package consensus

import (
	"context"

	"github.com/quorate-db/quorate/wire"
)

// readers is the callers of Barrier that share one question to the leader.
type readers struct {
	question wire.Sequence
	released chan struct{}
}

// Barrier returns once the machine holds all that any member may have applied before the
// call, so that a read of it is linearizable. It writes nothing to the log.
func (n *Node[R]) Barrier(ctx context.Context) error {
	if n.Current() {
		return nil
	}
	n.mu.Lock()
	question := n.core.Read()
	if len(n.readers) == 0 || n.readers[len(n.readers)-1].question != question {
		n.readers = append(n.readers, readers{question, make(chan struct{})})
		signal(n.nudged)
	}
	released := n.readers[len(n.readers)-1].released
	n.mu.Unlock()
	select {
	case <-released:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-n.done:
		return ErrStopped
	}
}

// Current is a Barrier that never waits, and reports whether it has passed. It can pass only at a
// leader that holds a read lease.
func (n *Node[R]) Current() bool {
	lease := n.lease.Load()
	return Slot(n.applied.Load()) >= lease.Slot && lease.Until > 0 && now() < lease.Until
}

// releaseReaders needs mu.
func (n *Node[R]) releaseReaders(through wire.Sequence) {
	for len(n.readers) > 0 && n.readers[0].question <= through {
		close(n.readers[0].released)
		n.readers = n.readers[1:]
	}
}

// Watch says that a client follows the machine's changes on this member, until the returned
// function is called. A busy leader may otherwise let this member lag a little.
func (n *Node[R]) Watch() (done func()) {
	count := func(change int) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.watchers += change
		n.core.Watched(n.watchers > 0)
		n.step()
	}
	count(1)
	return func() { count(-1) }
}

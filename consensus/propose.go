package consensus

import (
	"context"
	"errors"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/wire"
)

// MaxCommandBytes bounds the size of a command.
const MaxCommandBytes = 64 << 20

// waiter is a caller that waits for a command. Whoever takes it out of Node.waiters sends its outcome.
type waiter[R any] struct {
	outcome chan outcome[R]
	// epoch is the epoch that the command brings in, if it changes the membership.
	epoch Epoch
}

type outcome[R any] struct {
	result R
	err    error
}

// Propose orders a command and returns this member's result of applying it. It waits
// through elections. If ctx ends first, the command may or may not be applied, but never
// twice. The data must not be changed afterwards.
func (n *Node[R]) Propose(ctx context.Context, data []byte) (R, error) {
	return n.propose(ctx, core.Proposal{Data: data})
}

// ProposeAsLeader is Propose for a command that only the leader of a term may bring in.
// It fails with ErrNotLeader once that lead is over, though the command may have been
// proposed by then.
func (n *Node[R]) ProposeAsLeader(ctx context.Context, term Term, data []byte) (R, error) {
	if term == 0 {
		return *new(R), ErrNotLeader
	}
	return n.propose(ctx, core.Proposal{Data: data, Term: term})
}

// Reconfigure is Propose for a command that ends the present epoch and brings in next,
// whose epoch must be the following one. It fails with ErrStale if another change came first.
func (n *Node[R]) Reconfigure(ctx context.Context, next Membership, data []byte) (R, error) {
	if len(next.Voters()) == 0 {
		return *new(R), errors.New("a membership needs at least one voter")
	}
	return n.propose(ctx, core.Proposal{Data: data, Next: &next})
}

func (n *Node[R]) propose(ctx context.Context, p core.Proposal) (result R, err error) {
	if len(p.Data) > MaxCommandBytes {
		return result, ErrTooLarge
	}
	w, _ := n.spare.Get().(*waiter[R])
	if w == nil {
		w = &waiter[R]{outcome: make(chan outcome[R], 1)}
	}
	defer n.spare.Put(w)
	sequence, err := n.open(p, w)
	if err != nil {
		return result, err
	}
	select {
	case o := <-w.outcome:
		return o.result, o.err
	case <-ctx.Done():
		n.mu.Lock()
		n.refuse(sequence, ctx.Err())
		n.mu.Unlock()
		o := <-w.outcome
		return o.result, o.err
	}
}

func (n *Node[R]) open(p core.Proposal, w *waiter[R]) (wire.Sequence, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.err != nil {
		return 0, ErrStopped
	}
	w.epoch = 0
	if p.Next != nil {
		if w.epoch = p.Next.Epoch; w.epoch != n.membership.Load().Epoch+1 {
			return 0, ErrStale
		}
	}
	sequence, err := n.core.Propose(p)
	if err != nil {
		return 0, err
	}
	n.waiters[sequence] = w
	switch {
	case len(n.waiters) == 1: // A lone caller has nobody to share a step with.
		n.step()
	case n.core.Eager():
		signal(n.nudged)
	}
	return sequence, nil
}

// finish closes a request and tells its caller, unless that has happened already. It needs mu.
func (n *Node[R]) finish(sequence wire.Sequence, o outcome[R]) {
	if w := n.waiters[sequence]; w != nil {
		delete(n.waiters, sequence)
		n.core.Close(sequence)
		w.outcome <- o
	}
}

func (n *Node[R]) refuse(sequence wire.Sequence, err error) { n.finish(sequence, outcome[R]{err: err}) }

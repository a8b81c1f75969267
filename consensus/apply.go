package consensus

import (
	"context"
	"fmt"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/consensus/internal/ledger"
	"github.com/quorate-db/quorate/wire"
)

// One call of Machine.Apply takes slots until their commands reach this size.
const applyBytes = 4 << 20

// applier feeds decided slots and snapshots to the machine.
type applier struct {
	// Guarded by Node.mu.
	queue []core.Decided
	fetch MemberID
	busy  bool
	woken chan struct{}
	// abandon ends the latest transfer of a snapshot, which comes from source.
	source  MemberID
	abandon context.CancelFunc

	// Owned by keepApplying.
	ledger   *ledger.Ledger
	requests []wire.Request
	commands []Command
}

func (a *applier) add(decided []core.Decided, fetch MemberID) {
	if len(decided) == 0 && fetch == 0 {
		return
	}
	a.queue = append(a.queue, decided...)
	if fetch != 0 {
		a.fetch = fetch
	}
	signal(a.woken)
}

func (a *applier) idle() bool { return len(a.queue) == 0 && !a.busy }

func (n *Node[R]) openLedger() (err error) {
	if n.applier.ledger, err = openLedger(n.identity, n.machine.Checkpoint()); err != nil {
		return err
	}
	n.publishApplied()
	return nil
}

// publishApplied reports whether the membership has changed.
func (n *Node[R]) publishApplied() (changed bool) {
	l, old := n.applier.ledger, n.membership.Load()
	if changed = old == nil || old.Epoch != l.Membership().Epoch; changed {
		n.membership.Store(new(l.Membership()))
	}
	n.applied.Store(uint64(l.Slot()))
	return changed
}

func (n *Node[R]) keepApplying() error {
	a := &n.applier
	var slots []core.Decided
	for {
		select {
		case <-n.done:
			return nil
		case <-a.woken:
		}
		n.mu.Lock()
		slots, a.queue = a.queue, slots[:0]
		fetch := a.fetch
		a.fetch, a.busy = 0, len(slots) > 0
		n.mu.Unlock()

		for rest := slots; len(rest) > 0 && n.Err() == nil; {
			var err error
			if rest, err = n.apply(rest); err != nil {
				n.Fail(err)
				return nil
			}
		}
		clear(slots)
		if fetch != 0 {
			if err := n.fetchSnapshot(fetch); err != nil {
				return err
			}
		}
	}
}

// apply runs the first of some slots in one call of the machine, and returns the rest.
func (n *Node[R]) apply(slots []core.Decided) ([]core.Decided, error) {
	a, before := &n.applier, n.applier.ledger.Slot()
	a.requests, a.commands = a.requests[:0], a.commands[:0]
	for size := 0; len(slots) > 0 && size < applyBytes; slots = slots[1:] {
		a.requests = a.ledger.Enter(a.requests, slots[0].Slot, slots[0].Batch)
		for _, r := range a.requests[len(a.commands):] {
			a.commands = append(a.commands, Command{
				Data: r.Data, Awaited: r.Origin == n.identity.Member && r.Boot == n.boot, Level: a.ledger.Membership().Level.OrFirst(),
			})
			size += len(r.Data)
		}
	}
	if err := checkLevel(a.ledger.Membership()); err != nil {
		return nil, err
	}
	var results []R
	if a.ledger.Slot() > before {
		var err error
		began := time.Now()
		if results, err = n.machine.Apply(a.commands, Checkpoint{a.ledger.Slot(), a.ledger.Checkpoint()}); err != nil {
			return nil, fmt.Errorf("applying slots %d to %d: %w", before+1, a.ledger.Slot(), err)
		}
		n.cfg.Observer.Applied(time.Since(began), len(a.commands))
	}
	flushed := n.machine.Flushed()

	n.mu.Lock()
	defer n.mu.Unlock()
	changed := n.publishApplied()
	n.core.Applied(a.ledger.Slot(), flushed)
	for i, command := range a.commands {
		if command.Awaited {
			n.finish(a.requests[i].Sequence, outcome[R]{result: results[i]})
		}
	}
	if changed {
		n.refuseStale()
	}
	a.busy = len(slots) > 0
	n.step()
	clear(a.requests)
	clear(a.commands)
	return slots, nil
}

// refuseStale ends the changes of membership that another has overtaken. It needs mu.
func (n *Node[R]) refuseStale() {
	for sequence, w := range n.waiters {
		if w.epoch != 0 && w.epoch <= n.membership.Load().Epoch {
			n.refuse(sequence, ErrStale)
		}
	}
}

package consensus

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"go.uber.org/zap"
)

// A connection with this topic carries the snapshot's slot as eight bytes, most
// significant first, and then what the machine's Snapshot writes.
const snapshotTopic = "snapshot"

func (n *Node[R]) serveSnapshot(to MemberID, conn io.Writer) error {
	snapshot, err := n.machine.Snapshot()
	if err != nil {
		return err
	}
	defer snapshot.Close()
	n.cfg.Logger.Info("sending a snapshot", zap.Stringer("to", to), zap.Uint64("slot", uint64(snapshot.Slot())))
	if err := binary.Write(conn, binary.BigEndian, uint64(snapshot.Slot())); err != nil {
		return err
	}
	_, err = snapshot.WriteTo(conn)
	return err
}

// fetchSnapshot replaces the machine's state by a peer's. If the transfer fails the core
// tries again, so only what leaves the member unable to go on is an error.
func (n *Node[R]) fetchSnapshot(from MemberID) error {
	began, before := time.Now(), n.applier.ledger.Slot()
	n.cfg.Logger.Info("fetching a snapshot", zap.Stringer("from", from), zap.Uint64("applied", uint64(before)))
	if err := n.storeObserver().Fetching(from, func() error { return n.restore(from, before) }); err != nil {
		n.cfg.Logger.Warn("failed to fetch a snapshot", zap.Stringer("from", from), zap.Error(err))
		if n.machine.Checkpoint().Slot != before {
			return fmt.Errorf("installing a snapshot: %w", err)
		}
		// This tells a transfer that broke from a store that did.
		if err := n.machine.Flush(); err != nil {
			return fmt.Errorf("flushing the store: %w", err)
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		n.core.FetchFailed()
		return nil
	}

	n.mu.Lock()
	err := n.restored()
	n.mu.Unlock()
	if err == nil {
		n.cfg.Logger.Info("installed a snapshot", zap.Uint64("slot", n.applied.Load()), zap.Duration("took", time.Since(began)))
	}
	return err
}

func (n *Node[R]) restore(from MemberID, applied Slot) error {
	if may := n.cfg.MayRestoreFrom; may != nil && !may(from) {
		return errors.New("its store is not known to be right")
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	n.mu.Lock()
	n.applier.source, n.applier.abandon = from, cancel
	n.mu.Unlock()
	conn, err := n.transport.Open(ctx, from, snapshotTopic)
	if err != nil {
		return err
	}
	defer conn.Close()
	var slot Slot
	if err := binary.Read(conn, binary.BigEndian, &slot); err != nil {
		return err
	}
	// A restored cluster has data before its first slot.
	lacksRestored := n.identity.Lineage != 0 && n.applier.ledger.Membership().Epoch == 0
	if slot <= applied && !lacksRestored {
		return errors.New("it is no newer than this member's state")
	}
	return n.machine.Restore(conn)
}

// restored brings the core and the callers up to the machine's new state. It needs mu.
func (n *Node[R]) restored() error {
	if err := n.openLedger(); err != nil {
		return err
	}
	ledger := n.applier.ledger
	n.core.Restored(ledger.Slot(), ledger.Membership())
	for sequence := range n.waiters {
		if ledger.Applied(n.identity.Member, n.boot, sequence) {
			n.refuse(sequence, ErrResultLost)
		}
	}
	n.refuseStale()
	n.step()
	return nil
}

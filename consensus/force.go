package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus/internal/ledger"
	"github.com/quorate-db/quorate/wire"
)

// forceNewCluster makes this member the only one, if it was told to now or at a start that
// did not finish. It runs before the core exists, in three durable steps:
//
//  1. The folder takes a new lineage, and notes that the rest is due. From here on no former
//     peer is admitted, so nothing that follows can contradict what they go on to decide.
//  2. The machine applies and flushes every value in the journal, decided or not, and then a
//     membership of this member alone. A crash leaves it at some slot, from which this repeats.
//  3. The folder takes that membership as its contacts, and drops the note.
func (n *Node[R]) forceNewCluster() error {
	folder := n.cfg.Folder
	if !n.cfg.ForceNewCluster && !folder.isForcing() {
		return nil
	}
	if n.identity.Lost {
		return errors.New("this member has lost its data; choose another, or restore a backup")
	}
	l := n.applier.ledger
	known, err := readRemains(folder, l)
	if err != nil {
		return err
	}

	n.identity.Lineage = ClusterID(1 + rand.Uint64N(math.MaxUint64))
	if err := folder.setLineage(n.identity.Lineage, true); err != nil {
		return err
	}
	if err := cmp.Or(folder.clearOutdated(), applyRemains(known, l, n.machine)); err != nil {
		return err
	}
	alone := n.aloneAfter(max(l.Membership().Epoch, folder.contacts().Epoch, known.epoch, n.identity.Since))
	if err := applyLast(l, n.machine, alone); err != nil {
		return err
	}
	if err := n.machine.Flush(); err != nil {
		return err
	}
	if err := folder.setContacts(alone); err != nil {
		return err
	}
	n.publishApplied()
	n.cfg.Logger.Warn("forced a new cluster of this member alone; remove --force-new-cluster before its next start",
		zap.Uint64("decided", uint64(known.log.Decided())), zap.Uint64("kept", uint64(known.last)))
	return folder.setLineage(n.identity.Lineage, false)
}

// applyLast applies a slot that holds a membership and no command.
func applyLast[R any](l *ledger.Ledger, machine Machine[R], next Membership) error {
	l.Enter(nil, l.Slot()+1, wire.Batch{{Next: &next}})
	_, err := machine.Apply(nil, Checkpoint{l.Slot(), l.Checkpoint()})
	return err
}

// aloneAfter returns a membership in which this member votes and all others are removed.
func (n *Node[R]) aloneAfter(epoch Epoch) Membership {
	old := n.applier.ledger.Membership()
	self, listed := old.Peer(n.identity.Member)
	if !listed {
		self, _ = n.identity.Founding.Peer(n.identity.Member)
	}
	removed := slices.Clone(old.Removed)
	for _, peer := range old.Peers {
		removed = append(removed, peer.ID)
	}
	alone := Peer{ID: n.identity.Member, URLs: self.URLs, Since: n.identity.Since}
	if alone.Since != 0 {
		alone.Folder = n.cfg.Folder.ID()
	}
	return Membership{
		Epoch:   epoch + 1,
		Level:   old.Level,
		History: old.History,
		Repairs: old.Repairs,
		Peers:   []Peer{alone},
		Removed: slices.DeleteFunc(removed, func(id MemberID) bool { return id == n.identity.Member }),
	}
}

func (f *Folder) isForcing() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.forcing
}

// setLineage durably changes the identity that peers check, and notes whether the store has yet to follow.
func (f *Folder) setLineage(lineage ClusterID, forcing bool) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	identity := f.identity
	identity.Lineage = lineage
	return f.saveIdentity(identity, f.folderID, forcing)
}

// saveIdentity needs f.writing.
func (f *Folder) saveIdentity(identity Identity, id FolderID, forcing bool) error {
	file := encodeIdentity(identity, id)
	file.Forcing = forcing
	if err := replaceChecked(f.path(identityName), f.path(identityName+".new"), file); err != nil {
		return fmt.Errorf("writing %s: %w", f.path(identityName), err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.identity, f.folderID, f.forcing = identity, id, forcing
	return nil
}

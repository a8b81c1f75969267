package consensus

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/consensus/internal/ledger"
	"github.com/quorate-db/quorate/prdt"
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
	l := n.applier.ledger
	if l.Membership().Epoch == 0 {
		return errors.New("this member's store does not have the cluster's data; choose another, or restore a backup")
	}
	known, err := readRemains(folder.journalDir(), l)
	if err != nil {
		return err
	}
	if known.flushed > known.log.Decided() {
		return errors.New("this member's store is older than its journal; choose another, or restore a backup")
	}

	n.identity.Lineage = ClusterID(1 + rand.Uint64N(math.MaxUint64))
	if err := folder.setLineage(n.identity.Lineage, true); err != nil {
		return err
	}
	for l.Slot() < known.last {
		if err := n.applyUnasked(known.batches(l.Slot() + 1)); err != nil {
			return err
		}
	}
	alone := n.aloneAfter(max(l.Membership().Epoch, folder.contacts().Epoch, known.epoch))
	if err := n.applyUnasked(nil, alone); err != nil {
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

// applyUnasked applies the next slots, for which no caller waits, and then a slot for each
// given membership.
func (n *Node[R]) applyUnasked(batches []wire.Batch, memberships ...Membership) error {
	l := n.applier.ledger
	var commands []Command
	for _, batch := range batches {
		for _, r := range l.Enter(nil, l.Slot()+1, batch) {
			commands = append(commands, Command{Data: r.Data})
		}
	}
	for _, next := range memberships {
		l.Enter(nil, l.Slot()+1, wire.Batch{{Next: &next}})
	}
	_, err := n.machine.Apply(commands, Checkpoint{l.Slot(), l.Checkpoint()})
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
	return Membership{
		Epoch:   epoch + 1,
		Peers:   []Peer{{ID: n.identity.Member, URLs: self.URLs}},
		Removed: slices.DeleteFunc(removed, func(id MemberID) bool { return id == n.identity.Member }),
	}
}

// remains is what a journal holds beyond the store.
type remains struct {
	log *prdt.Log[wire.Batch]
	// newest holds each slot's highest ballot with a proposal. If the cluster decided a value
	// that this member voted for, every higher ballot proposes the same.
	newest map[Slot]prdt.Ballot
	// The highest slot and epoch that the journal speaks of, and the store's slot by its word.
	last    Slot
	epoch   Epoch
	flushed Slot
}

func readRemains(dir string, l *ledger.Ledger) (*remains, error) {
	m := l.Membership()
	r := &remains{
		log:    prdt.NewLog[wire.Batch](prdt.Majorities(), l.Slot(), prdt.Configuration{Epoch: m.Epoch, Voters: m.Voters()}),
		newest: map[Slot]prdt.Ballot{},
		last:   l.Slot(),
	}
	j, err := journal.Open(journal.OS, dir, func(encoded []byte) error {
		var record wire.Record
		if err := record.Decode(encoded); err != nil {
			return err
		}
		r.merge(&record)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return r, j.Close()
}

func (r *remains) merge(record *wire.Record) {
	r.log.Merge(record.LogDelta)
	r.last, r.flushed = max(r.last, core.Highest(record)), max(r.flushed, record.Floor)
	for _, p := range record.Promises {
		r.epoch = max(r.epoch, p.Ballot.Epoch)
	}
	for _, p := range record.Proposals {
		r.epoch = max(r.epoch, p.Ballot.Epoch)
		if r.newest[p.Slot].Less(p.Ballot) {
			r.newest[p.Slot] = p.Ballot
		}
	}
}

// batches returns the values from a slot on, as many as suit one call of the machine.
func (r *remains) batches(from Slot) (batches []wire.Batch) {
	for s, size := from, 0; s <= r.last && size < applyBytes; s++ {
		batch := r.value(s)
		for _, request := range batch {
			size += len(request.Data)
		}
		batches = append(batches, batch)
	}
	return batches
}

// value is empty for a gap, for what an epoch proposed behind its end, and for an undecided
// change of membership, which would void the values behind it.
func (r *remains) value(s Slot) wire.Batch {
	if s <= r.log.Decided() {
		return r.log.Decision(s).Value
	}
	p, known := r.log.Proposal(r.newest[s], s)
	if !known || p.IsStop() || p.Ballot.Epoch < r.log.Configuration().Epoch {
		return nil
	}
	return p.Value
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
	file := encodeIdentity(identity, f.folderID)
	file.Forcing = forcing
	if err := replaceChecked(f.path(identityName), f.path(identityName+".new"), file); err != nil {
		return fmt.Errorf("writing %s: %w", f.path(identityName), err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.identity, f.forcing = identity, forcing
	return nil
}

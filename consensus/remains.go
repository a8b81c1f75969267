package consensus

import (
	"errors"
	"fmt"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/consensus/internal/ledger"
	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// remains is what a journal holds beyond the store.
type remains struct {
	log *prdt.Log[wire.Batch]
	// newest holds each slot's highest ballot with a proposal. If the cluster decided a value
	// that this member voted for, every higher ballot proposes the same.
	newest map[Slot]prdt.Ballot
	// The highest slot, epoch and term that the journal speaks of, and the store's slot by its word.
	// A slot that was only announced counts, or its announcement would pass for that of a later value.
	last    Slot
	epoch   Epoch
	term    Term
	flushed Slot
}

func readRemains(folder *Folder, l *ledger.Ledger) (*remains, error) {
	identity, _ := folder.Identity()
	m := l.Membership()
	if m.Epoch == 0 {
		return nil, errors.New("this member's store does not have the cluster's data; choose another, or restore a backup")
	}
	r := &remains{
		log:    prdt.NewLog[wire.Batch](prdt.Majorities(), l.Slot(), prdt.Configuration{Epoch: m.Epoch, Voters: m.Voters()}),
		newest: map[Slot]prdt.Ballot{},
		last:   l.Slot(),
	}
	j, err := journal.Open(host.Disk, folder.journalDir(), func(encoded []byte) error {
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
	switch err := j.Close(); {
	case err != nil:
		return nil, err
	case r.flushed > r.log.Decided():
		return nil, errors.New("this member's store is older than its journal; choose another, or restore a backup")
	case r.log.Configuration().Epoch < identity.Since:
		return nil, fmt.Errorf("this member has not caught up since its repair, and what it had before is set aside in %s; choose another, or restore a backup", folder.dir)
	}
	return r, nil
}

func (r *remains) merge(record *wire.Record) {
	r.log.Merge(record.LogDelta)
	r.last, r.flushed = max(r.last, core.Highest(record), record.Announced), max(r.flushed, record.Floor)
	for _, p := range record.Promises {
		r.epoch, r.term = max(r.epoch, p.Ballot.Epoch), max(r.term, p.Ballot.Round)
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
		size += 64 // Gaps must end the run too.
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

// applyRemains applies all of the values, for which no caller waits.
func applyRemains[R any](r *remains, l *ledger.Ledger, machine Machine[R]) error {
	for l.Slot() < r.last {
		var commands []Command
		for _, batch := range r.batches(l.Slot() + 1) {
			for _, request := range l.Enter(nil, l.Slot()+1, batch) {
				commands = append(commands, Command{Data: request.Data, Level: l.Membership().Level.OrFirst()})
			}
		}
		if _, err := machine.Apply(commands, Checkpoint{l.Slot(), l.Checkpoint()}); err != nil {
			return err
		}
	}
	return nil
}

package sim

import (
	"cmp"
	"maps"
	"slices"

	"github.com/quorate-db/quorate/internal/crashfs"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// written is a record that a member has synced.
type written struct {
	encoded []byte
	highest prdt.Slot
	starts  []wire.Start
}

// latest returns the last start of a member that the record knows of.
func (r written) latest(of prdt.Member) (latest wire.Start) {
	for _, s := range r.starts {
		if s.Member == of {
			latest = s
		}
	}
	return latest
}

func compareStarts(a, b wire.Start) int {
	return cmp.Or(cmp.Compare(a.Boot, b.Boot), cmp.Compare(a.Records, b.Records))
}

// oldCopy is a journal that has gone back in time.
type oldCopy struct {
	// pulses holds each member's last heartbeat from before that.
	pulses map[prdt.Member]prdt.Pulse
}

// predates reports a heartbeat from before the copy was put in place. No connection outlives that.
func (o *oldCopy) predates(m *wire.Message) bool {
	return o != nil && m.Beat != nil && m.Beat.Pulse.Compare(o.pulses[m.Beat.Member]) <= 0
}

// goBack puts an old copy in the place of a member's journal: one that lacks a record of which
// each peer knows. Newer copies cannot be told from the original.
func (w *world) goBack(m *member) {
	if len(w.repairing) > 0 || len(m.written) == 0 {
		return
	}
	known := m.written[len(m.written)-1].latest(m.id)
	for _, peer := range w.members {
		if len(peer.written) == 0 {
			return
		}
		known = slices.MinFunc([]wire.Start{known, peer.written[len(peer.written)-1].latest(m.id)}, compareStarts)
	}
	kept := slices.IndexFunc(m.written, func(r written) bool { return compareStarts(r.latest(m.id), known) == 0 })
	if kept < 0 {
		return
	}
	w.restart(m, w.chance(0.5))
	w.putBack(m, pick(w.random, kept, w.random.IntN(kept+1)))
	if w.chance(0.5) { // Its counts of boots and records catch up with what the peers know.
		w.isolate(m)
		w.after(w.faultTime(), w.heal)
		w.after(w.faultTime(), func() {
			if m.oldCopy != nil && m.running() {
				w.reached["old copy started again"]++
				w.restart(m, true)
			}
		})
	}
}

// putBack leaves a stopped member only its first records.
func (w *world) putBack(m *member, kept int) {
	w.logf("%v goes back to %d of its %d records", m.id, kept, len(m.written))
	m.replaceJournal(m.written[:kept])
	m.oldCopy, w.repairing = &oldCopy{maps.Clone(w.referee.pulses)}, append(w.repairing, m)
}

// goBackOneStart lets a member run so briefly that a copy from before will count as many boots and records.
func (w *world) goBackOneStart(m *member) {
	m.crash(false)
	m.start()
	m.after(w.upTo(heartbeat), func() {
		if !w.stormy {
			return
		}
		m.crash(false)
		w.after(w.faultTime(), func() {
			if w.stormy {
				w.goBack(m)
			}
			m.start()
		})
	})
}

// replaceJournal gives a stopped member a new disk with some records.
func (m *member) replaceJournal(records []written) {
	w := m.w
	m.disk, m.written = crashfs.New(w.random.Uint64()), records
	w.check(journalOptions.Create(m.disk, journalDir))
	if len(records) == 0 {
		return
	}
	j, err := journalOptions.Open(m.disk, journalDir, func([]byte) error { return nil })
	w.check(err)
	for _, r := range records {
		w.check(j.Write(r.highest, r.encoded))
	}
	w.check(j.Close())
}

// outdated has a member that was found to be an old copy ask for a new folder, as the node does.
func (m *member) outdated(by prdt.Member) {
	w := m.w
	if m.oldCopy == nil {
		w.failf("%v takes itself for an old copy, on the word of %v", m.id, by)
	}
	w.logf("%v learns from %v that it is an old copy", m.id, by)
	w.reached["old copy found out"]++
	m.crash(false)
	m.oldCopy, m.lost = nil, true
	m.askForRepair(w.newFolder())
}

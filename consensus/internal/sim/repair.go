package sim

import (
	"slices"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// losePast takes a member's journal, and perhaps its store, if the others are a quorum of sound
// members. Sometimes its process runs on until the new folder is named, as if it were started twice.
func (w *world) losePast(m *member) {
	if slices.ContainsFunc(w.repairing, func(other *member) bool { return other == m || other.oldCopy != nil }) ||
		w.voters-len(w.repairing)-1 < prdt.Majority(w.voters) {
		return
	}
	w.logf("%v loses its past", m.id)
	w.repairing = append(w.repairing, m)
	if len(w.repairing) > 1 {
		w.reached["two members under repair"]++
	}
	if w.chance(0.7) {
		m.crash(w.chance(0.5))
		m.lost = true
	}
	m.askForRepair(w.newFolder())
}

func (w *world) newFolder() wire.FolderID { return wire.FolderID(1 + w.random.Uint64N(1<<62)) }

// askForRepair has some peer propose the stop, until one knows that it is decided.
func (m *member) askForRepair(folder wire.FolderID) {
	w := m.w
	if peer := pick(w.random, w.members...); peer != m && peer.running() {
		if named, _ := peer.contacts.Peer(m.id); named.Folder == folder {
			w.after(w.upTo(pick(w.random, 0, electionTimeout)), func() { m.takeFolder(named.Since) })
			return
		}
		peer.now(func() {
			now := peer.ledger.Membership()
			if named, listed := now.Peer(m.id); listed && named.Folder != folder && !slices.ContainsFunc(peer.writes, func(op write) bool { return op.epoch != 0 }) {
				peer.propose(core.Proposal{Next: new(now.Naming(m.id, folder))})
			}
		})
	}
	w.after(w.upTo(heartbeat), func() { m.askForRepair(folder) })
}

// takeFolder starts the member on the folder that an epoch has named. What its former self has sent may still arrive.
func (m *member) takeFolder(since prdt.EpochNumber) {
	w := m.w
	if m.running() {
		w.reached["replaced folder still runs"]++
		m.crash(true)
	}
	w.logf("%v has a new folder since epoch %d", m.id, since)
	m.since, m.lost = since, false
	m.replaceJournal(nil)
	if w.chance(0.5) {
		m.replica.Wipe()
		if m.flushed = 0; w.chance(0.7) {
			m.founding = wire.Membership{}
		}
	}
	m.start()
	m.awaitRepaired()
}

func (m *member) awaitRepaired() {
	w := m.w
	if !m.running() || !m.core.Repaired() {
		w.after(heartbeat/4, m.awaitRepaired)
		return
	}
	if promised := m.core.Status(m.clock()).Ballot; promised.Epoch < m.since || !w.referee.promises[promise{promised, m.id}] {
		w.failf("%v calls itself repaired with no synced promise since epoch %d", m.id, m.since)
	}
	w.reached["member repaired"]++
	w.repairing = slices.DeleteFunc(w.repairing, func(other *member) bool { return other == m })
}

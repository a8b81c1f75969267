package sim

import (
	"encoding/binary"
	"slices"

	"github.com/quorate-db/quorate/consensus/internal/ledger"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// state is a state machine that remembers a hash of all the commands that it has applied.
type state struct {
	slot       prdt.Slot
	hash       uint64
	checkpoint []byte
}

// A command is its own unique number, and padding.
func command(r wire.Request) uint64 { return binary.BigEndian.Uint64(r.Data) }

func (m *member) openLedger() {
	var err error
	m.ledger, err = ledger.Open(m.state.slot, m.state.checkpoint, m.founding)
	m.w.check(err)
}

func (m *member) apply() {
	w := m.w
	if w.now < m.stalledUntil {
		m.after(m.stalledUntil-w.now, m.apply)
		return
	}
	for _, d := range m.decided {
		if d.Slot <= m.state.slot {
			continue
		}
		fresh := m.ledger.Enter(nil, d.Slot, d.Batch)
		m.state.slot = d.Slot
		for _, r := range fresh {
			m.state.hash = m.state.hash*1099511628211 + command(r)
		}
		w.referee.applied(m, d, fresh)
		m.dropWrites(func(op write) bool {
			done := slices.ContainsFunc(fresh, func(r wire.Request) bool { return command(r) == op.command })
			if done {
				w.reached["write"]++
			}
			return done
		})
	}
	m.decided = nil
	m.state.checkpoint = m.ledger.Checkpoint()
	if w.chance(0.05) {
		m.flushed = m.state
	}
	m.core.Applied(m.state.slot, m.flushed.slot)
	m.dropStale()
}

// fetch gets a snapshot from a peer, which takes a while and may fail.
func (m *member) fetch(from *member) {
	w := m.w
	m.after(w.about(2*w.latency), func() {
		if _, known := m.contacts.Peer(from.id); !known || !from.running() || w.link(from.id, m.id).cut || w.chance(w.network.loss) {
			m.core.FetchFailed()
			return
		}
		snapshot := from.state
		m.after(w.upTo(heartbeat), func() { m.restore(snapshot) })
	})
}

func (m *member) restore(snapshot state) {
	if snapshot.slot <= m.state.slot {
		m.core.FetchFailed()
		return
	}
	m.w.logf("%v installs a snapshot at slot %d", m.id, snapshot.slot)
	m.w.reached["snapshot"]++
	m.state, m.flushed = snapshot, snapshot
	m.openLedger()
	m.core.Restored(snapshot.slot, m.ledger.Membership())
	m.dropWrites(func(op write) bool {
		lost := m.ledger.Applied(m.id, m.core.Boot(), op.sequence)
		if lost {
			m.w.reached["result overtaken by a snapshot"]++
		}
		return lost
	})
	m.dropStale()
}

package sim

import (
	"encoding/binary"
	"slices"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/consensus/internal/ledger"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// auditEvery is the distance between the slots at which all members' states are compared.
const auditEvery = 32

// A request's data is its unique number, and then the replica's command.
const numberBytes = 8

func command(r wire.Request) uint64 { return binary.BigEndian.Uint64(r.Data) }

func (m *member) applied() prdt.Slot { return m.ledger.Slot() }

// openLedger takes up the state that the replica has recovered or restored.
func (m *member) openLedger() {
	var err error
	checkpoint := m.replica.Checkpoint()
	m.ledger, err = ledger.Open(checkpoint.Slot, checkpoint.State, m.founding)
	m.w.check(err)
	m.w.referee.audit(m)
}

func (m *member) apply() {
	w := m.w
	if w.now < m.stalledUntil {
		m.after(m.stalledUntil-w.now, m.apply)
		return
	}
	for len(m.decided) > 0 {
		if m.applyBatch() != nil || w.chance(w.flushChance) && m.flush() != nil {
			w.reached["failed sync of the store"]++
			w.restart(m, false)
			return
		}
	}
	m.flushed = m.replica.Flushed()
	m.core.Applied(m.applied(), m.flushed)
	m.dropStale()
}

// applyBatch gives the replica the decided slots up to the next audit, in one call.
func (m *member) applyBatch() error {
	w, before := m.w, m.applied()
	commands, due := m.commands[:0], false
	for ; len(m.decided) > 0 && !due; m.decided = m.decided[1:] {
		if d := m.decided[0]; d.Slot > m.applied() {
			m.fresh, due = m.ledger.Enter(m.fresh[:0], d.Slot, d.Batch), d.Slot%auditEvery == 0
			w.referee.applied(m, d, m.fresh)
			for _, r := range m.fresh {
				awaited := r.Origin == m.id && r.Boot == m.core.Boot()
				commands = append(commands, Command{command(r), consensus.Command{Data: r.Data[numberBytes:], Awaited: awaited}})
			}
		}
	}
	if m.commands = commands; m.applied() == before {
		return nil
	}
	if err := m.replica.Apply(commands, consensus.Checkpoint{Slot: m.applied(), State: m.ledger.Checkpoint()}); err != nil {
		return m.excuse(err)
	}
	if due {
		w.referee.audit(m)
	}
	m.closeWrites(true, func(op write) bool {
		return slices.ContainsFunc(commands, func(c Command) bool { return c.Number == op.command })
	})
	return nil
}

// flush notes the state first, so that the next start can be compared with it.
func (m *member) flush() error {
	m.w.referee.audit(m)
	return m.excuse(m.replica.Flush())
}

// excuse lets the replica fail only if its disk was made to.
func (m *member) excuse(err error) error {
	if !m.storeFails {
		m.w.check(err)
	}
	return err
}

// fetch gets a snapshot from a peer, which takes a while and may fail.
func (m *member) fetch(from *member) {
	w := m.w
	m.after(w.about(2*w.latency), func() {
		if _, known := m.contacts.Peer(from.id); !known || !from.running() || from.storeFails || w.link(from, m).cut || from.applied() <= m.applied() {
			m.core.FetchFailed()
			return
		}
		w.referee.audit(from)
		m.incoming = &snapshot{slot: from.applied(), data: from.replica.Snapshot()}
		if w.chance(w.network.loss) {
			m.incoming.data, m.incoming.broken = m.incoming.data[:w.random.IntN(len(m.incoming.data))], true
		}
		m.after(w.upTo(heartbeat), m.restore)
	})
}

// snapshot is a replica's state on its way to another.
type snapshot struct {
	slot   prdt.Slot
	data   []byte
	broken bool
}

func (m *member) restore() {
	w, s := m.w, m.incoming
	if m.incoming = nil; s.slot <= m.applied() {
		m.core.FetchFailed()
		return
	}
	switch err := m.replica.Restore(s.data); {
	case s.broken && (err == nil || m.replica.Checkpoint().Slot != m.applied()):
		w.failf("%v installed a snapshot that was cut short", m.id)
	case s.broken:
		w.reached["snapshot cut short"]++
		m.core.FetchFailed()
	case m.excuse(err) != nil:
		w.restart(m, false)
	default:
		m.restored(s.slot)
	}
}

func (m *member) restored(slot prdt.Slot) {
	m.w.logf("%v installs a snapshot at slot %d", m.id, slot)
	m.w.reached["snapshot"]++
	m.flushed = slot
	m.openLedger()
	m.core.Restored(slot, m.ledger.Membership())
	m.closeWrites(false, func(op write) bool {
		lost := m.ledger.Applied(m.id, m.core.Boot(), op.sequence)
		if lost {
			m.w.reached["result overtaken by a snapshot"]++
		}
		return lost
	})
	m.dropStale()
}

// crashStore ends the replica, perhaps in the midst of its work. That may fail, or be in vain.
func (m *member) crashStore(power bool) {
	switch w := m.w; {
	case m.incoming != nil && m.incoming.slot > m.applied():
		w.reached["crash while a snapshot is installed"]++
		m.replica.Doom()
		_ = m.replica.Restore(m.incoming.data)
	case !m.storeFails && w.chance(0.2):
		w.reached["crash during a flush"]++
		w.referee.audit(m)
		m.replica.Doom()
		_ = m.replica.Flush()
	}
	m.replica.Crash(power)
}

package sim

import (
	"encoding/binary"
	"slices"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// write is a command that a client waits for.
type write struct {
	sequence wire.Sequence
	command  uint64
	// epoch is the epoch that it would bring in, if any.
	epoch prdt.EpochNumber
}

// read is a linearizable read that a client waits for.
type read struct {
	question wire.Sequence
	// least is the highest slot that any member had applied when it began.
	least prdt.Slot
}

func (m *member) propose(p core.Proposal) {
	w := m.w
	w.commands++
	p.Data = append(binary.BigEndian.AppendUint64(nil, w.commands), make([]byte, pick(w.random, 0, 0, 40, 600))...)
	sequence, err := m.core.Propose(p)
	if err != nil {
		w.reached["write refused"]++
		return
	}
	op := write{sequence: sequence, command: w.commands}
	if p.Next != nil {
		op.epoch = p.Next.Epoch
	}
	m.writes = append(m.writes, op)
}

// dropWrites closes the writes that pass a test.
func (m *member) dropWrites(test func(write) bool) {
	m.writes = slices.DeleteFunc(m.writes, func(op write) bool {
		drop := test(op)
		if drop {
			m.core.Close(op.sequence)
		}
		return drop
	})
}

func (m *member) dropStale() {
	m.dropWrites(func(op write) bool { return op.epoch != 0 && op.epoch <= m.ledger.Membership().Epoch })
}

func (m *member) read() {
	r := read{least: m.w.referee.frontier()}
	if m.clock() < m.lease.Until && m.state.slot >= m.lease.Slot {
		m.w.reached["read under a lease"]++
		m.serve(r)
		return
	}
	r.question = m.core.Read()
	m.reads = append(m.reads, r)
}

func (m *member) serveReads(through wire.Sequence) {
	for len(m.reads) > 0 && m.reads[0].question <= through {
		m.w.reached["read by a question"]++
		m.serve(m.reads[0])
		m.reads = m.reads[1:]
	}
}

func (m *member) serve(r read) {
	if m.state.slot < r.least {
		m.w.failf("stale read: %v served slot %d after slot %d had been applied", m.id, m.state.slot, r.least)
	}
}

// request is what one client does at a member.
func (m *member) request() {
	switch w, n := m.w, m.w.random.IntN(100); {
	case n < 50:
		m.read()
	case n < 53:
		_, term := m.core.Leader()
		m.propose(core.Proposal{Term: term})
	case n < 56:
		m.dropWrites(func(write) bool { return w.chance(0.3) }) // Clients give up.
	default:
		for range pick(w.random, 1, 1, 1, 4) {
			m.propose(core.Proposal{})
		}
	}
}

// reconfigure proposes to add, promote or remove a member.
func (m *member) reconfigure() {
	w, now := m.w, m.ledger.Membership()
	if m.state.slot == 0 { // A server takes no request before it has applied one of its own.
		return
	}
	next := wire.Membership{Epoch: now.Epoch + 1, Peers: slices.Clone(now.Peers), Removed: slices.Clone(now.Removed)}
	switch i := w.random.IntN(len(next.Peers)); {
	case len(next.Peers) < 5 && w.chance(0.5):
		next.Peers = append(next.Peers, wire.Peer{ID: 0x10 + prdt.Member(now.Epoch), Learner: w.chance(0.5)})
	case next.Peers[i].Learner && w.chance(0.7):
		next.Peers[i].Learner = false
	default:
		next.Removed = append(next.Removed, next.Peers[i].ID)
		next.Peers = slices.Delete(next.Peers, i, i+1)
	}
	if len(next.Voters()) > 0 {
		m.propose(core.Proposal{Next: &next})
	}
}

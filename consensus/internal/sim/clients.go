package sim

import (
	"encoding/binary"
	"slices"
	"time"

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
	// closed, if set, is told whether it was seen to be applied.
	closed func(applied bool)
}

// read is a linearizable read that a client waits for.
type read struct {
	question wire.Sequence
	// least is the highest slot that any member had applied when it began.
	least prdt.Slot
	serve func()
}

// propose sends a client's next command.
func (m *member) propose(p core.Proposal) {
	p.Data = m.replica.Write()
	m.submit(p, nil)
}

// submit numbers a command, and reports whether the core took it.
func (m *member) submit(p core.Proposal, closed func(applied bool)) bool {
	w := m.w
	w.commands++
	p.Data = append(binary.BigEndian.AppendUint64(make([]byte, 0, numberBytes+len(p.Data)), w.commands), p.Data...)
	sequence, err := m.core.Propose(p)
	if err != nil {
		w.reached["write refused"]++
		return false
	}
	op := write{sequence: sequence, command: w.commands, closed: closed}
	if p.Next != nil {
		op.epoch = p.Next.Epoch
	}
	m.writes = append(m.writes, op)
	return true
}

// closeWrites closes the writes that pass a test.
func (m *member) closeWrites(applied bool, test func(write) bool) {
	m.writes = slices.DeleteFunc(m.writes, func(op write) bool {
		if !test(op) {
			return false
		}
		m.core.Close(op.sequence)
		if applied {
			m.w.reached["write"]++
		}
		if op.closed != nil {
			op.closed(applied)
		}
		return true
	})
}

// dutyInterval is how often a member looks for a duty.
const dutyInterval = 100 * time.Millisecond

// govern proposes a leader's duties, one at a time.
func (m *member) govern(l Leader) {
	again := func(applied bool) {
		if applied {
			m.after(0, func() { l.Done(); m.govern(l) })
		} else {
			m.after(dutyInterval, func() { m.govern(l) })
		}
	}
	var term prdt.Round
	var silence time.Duration
	if leader, _ := m.core.Leader(); leader == m.id {
		status := m.core.Status(m.clock())
		term, silence = status.Term, status.QuorumSilence
	}
	if duty := l.Duty(term, silence); duty != nil && m.submit(core.Proposal{Data: duty, Term: term}, again) {
		m.w.referee.duties[m.w.commands] = true
	} else {
		again(false)
	}
}

func (m *member) dropStale() {
	m.closeWrites(false, func(op write) bool { return op.epoch != 0 && op.epoch <= m.ledger.Membership().Epoch })
}

func (m *member) read() {
	r := read{least: m.w.referee.frontier, serve: m.replica.Read()}
	if m.clock() < m.lease.Until && m.applied() >= m.lease.Slot {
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
	if m.applied() < r.least {
		m.w.failf("stale read: %v served slot %d after slot %d had been applied", m.id, m.applied(), r.least)
	}
	r.serve()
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
		m.closeWrites(false, func(write) bool { return w.chance(0.3) }) // Clients give up.
	default:
		for range pick(w.random, 1, 1, 1, 4) {
			m.propose(core.Proposal{})
		}
	}
}

// reconfigure proposes to add, promote or remove a member.
func (m *member) reconfigure() {
	w, now := m.w, m.ledger.Membership()
	if m.applied() == 0 { // A server takes no request before it has applied one of its own.
		return
	}
	next := wire.Membership{Epoch: now.Epoch + 1, Level: now.Level, Peers: slices.Clone(now.Peers), Removed: slices.Clone(now.Removed)}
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

package sim

import (
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
)

// The checks in this file find work that waits for a timer. It is done in the end, so no other
// check fails, but clients wait for a heartbeat where a round trip would do.

// stepAgain demands that a step has left nothing for a second one at the same instant.
func (m *member) stepAgain(first core.Lease) {
	out := m.core.Step(m.clock())
	switch {
	case len(out.Send) > 0:
		m.w.failf("a second step of %v sends %v: %s", m.id, out.Send[0].To, describe(out.Send[0].Message))
	case out.Sync != nil || len(out.Apply) > 0 || out.ReadsThrough != 0 || len(out.Deposed) > 0 || out.Fetch != 0 || out.Contacts != nil ||
		out.Relays != nil || out.Lease != first:
		m.w.failf("a second step of %v has work: %+v", m.id, *out)
	}
}

// rush stops all timers, and demands that overlapping requests at one member still end.
// It lasts less than an election timeout, which only a cluster on one site can manage.
func (w *world) rush() {
	if w.latency > time.Millisecond || w.syncTime > 3*time.Millisecond {
		return
	}
	w.runFor(2 * heartbeat) // Whatever the last fault has set going is over.
	m, readChance := pick(w.random, w.members...), pick(w.random, 0, 0.5, 1, 1)
	if _, open := w.unsettled(); open != "" || !m.running() {
		return
	}
	if _, listed := w.referee.membership.Peer(m.id); !listed {
		return
	}
	w.logf("timers stop")
	_, term := m.core.Leader()
	w.timersOff = true
	for range 6 {
		m.now(func() {
			if w.chance(readChance) {
				m.read()
			} else {
				m.propose(core.Proposal{})
			}
		})
		w.runFor(w.upTo(2 * w.latency))
	}
	m.step()
	ended := w.runUntil(electionTimeout/2, func() bool { return len(m.reads)+len(m.writes) == 0 })
	if leader, now := m.core.Leader(); !ended && leader != 0 && now == term {
		w.failf("%d reads and %d writes at %v wait for a timer", len(m.reads), len(m.writes), m.id)
	}
	w.reached["requests without timers"]++
	w.timersOff = false
	for _, m := range w.members {
		m.now(func() { m.alarm = 0 })
	}
}

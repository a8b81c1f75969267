package sim

import (
	"slices"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// calmBound is how soon, once a quorum can talk, a client's command must be applied or all be done.
const calmBound = 12 * electionTimeout

// await runs until nothing is open. Tiny limits on a long link take longer than calmBound to
// drain a backlog, which ends since clients have stopped.
func (w *world) await(what string, open func() (prdt.Member, string)) {
	done := func() bool { _, why := open(); return why == "" }
	for served := w.referee.served; !w.runUntil(calmBound, done); served = w.referee.served {
		if w.referee.served == served {
			who, why := open()
			w.failf("no progress %s: %v %s", what, who, why)
		}
	}
}

// bareQuorum lets a majority talk, cuts other links at random, and demands that one of that
// majority gets a write through. The others may be unable to reach a leader outside it.
func (w *world) bareQuorum() {
	w.logf("a bare quorum")
	w.reached["bare quorum"]++
	order, size := w.shuffled(), prdt.Majority(w.voters)
	cutChance := pick(w.random, 0.3, 0.6, 1)
	for i, a := range order {
		for j, b := range order {
			if w.link(a, b).cut = i != j && max(i, j) >= size && w.chance(cutChance); w.link(a, b).cut {
				w.logf("%v cannot reach %v", a.id, b.id)
			}
		}
	}
	w.runFor(w.upTo(heartbeat))
	written := false // A write that a snapshot has overtaken was applied too.
	for _, m := range order[:size] {
		m.now(func() {
			m.closeWrites(false, func(write) bool { return true })
			m.submit(core.Proposal{Data: m.replica.Write()}, func(bool) { written = true })
		})
	}
	w.await("with a bare quorum", func() (prdt.Member, string) {
		if written {
			return 0, ""
		}
		return order[0].id, "and the rest of it got no write through"
	})
}

// aroundTheLeader cuts some followers' links to the leader, in one direction or both, and demands
// that the requests of all members still end.
func (w *world) aroundTheLeader() {
	w.heal()
	w.await("before links to the leader are cut", w.unsettled)
	leader := w.leader()
	if w.level < wire.RelayLevel || leader == nil {
		return
	}
	w.reached["links to the leader cut"]++
	parted := slices.DeleteFunc(w.shuffled(), func(m *member) bool { return m == leader })[:1+w.random.IntN(w.voters-2)]
	for _, m := range parted {
		ways := 1 + w.random.IntN(3)
		w.link(m, leader).cut, w.link(leader, m).cut = ways&1 != 0, ways&2 != 0
		w.logf("%v cannot reach %v: %v, nor back: %v", m.id, leader.id, ways&1 != 0, ways&2 != 0)
		if ways == 3 && w.chance(0.5) {
			m.after(0, func() { m.core.Disconnected(leader.id) })
			leader.after(0, func() { leader.core.Disconnected(m.id) })
			defer w.connect(m, leader, 0)
		}
	}
	w.repeat(w.now+electionTimeout, w.requestGap, func() {
		m := pick(w.random, w.members...)
		m.now(m.request)
	})
	w.runFor(electionTimeout + time.Millisecond)
	w.await("around the leader", w.unsettled)
}

// calm mends everything, and demands a write and a read of each member and that all agree.
func (w *world) calm() {
	w.logf("calm")
	w.abate()
	w.heal()
	w.await("in the calm", w.unsettled)
	for _, m := range w.members {
		m.now(func() {
			m.propose(core.Proposal{})
			m.read()
		})
	}
	w.runFor(time.Millisecond)
	w.await("with a last request", w.unsettled)
	w.rush()
	w.await("in a leader's duties", w.owed)
	for _, m := range w.members {
		if m.running() {
			w.referee.audit(m)
		}
	}
}

// unsettled names a member that still has work to do. Acknowledged writes were applied
// at or below the frontier, so a member that has reached it with the right hash has them all.
func (w *world) unsettled() (prdt.Member, string) {
	if len(w.repairing) > 0 {
		return w.repairing[0].id, "is not repaired"
	}
	for _, p := range w.referee.membership.Peers {
		i := slices.IndexFunc(w.members, func(m *member) bool { return m.id == p.ID })
		if i < 0 || !w.members[i].running() {
			return p.ID, "is not running"
		}
		m := w.members[i]
		switch leader, _ := m.core.Leader(); {
		case leader == 0:
			return p.ID, "has no leader"
		case len(m.writes) > 0 || len(m.reads) > 0:
			return p.ID, "has open requests"
		case m.applied() != w.referee.frontier:
			return p.ID, "is behind"
		}
	}
	return 0, ""
}

func (w *world) owed() (prdt.Member, string) {
	if l, is := w.members[0].replica.(Leader); is && l.Owes() != "" {
		return w.members[0].id, l.Owes()
	}
	return w.unsettled()
}

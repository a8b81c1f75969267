package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
)

const (
	stormTime = 12 * time.Second
	// calmBound is how soon, once the faults are over, a new command must be applied or all be done.
	calmBound = 12 * electionTimeout
	// leaseDrift keeps any two clocks within the bound that lease reads assume.
	leaseDrift = 0.05
)

// Run simulates the cluster, load and faults that a seed stands for. It writes what
// happens to trace, unless that is nil.
func Run(seed uint64, trace io.Writer) (Result, error) {
	w := newWorld(seed, chooseSettings(rand.New(rand.NewPCG(seed, 0))), trace)
	w.logf("settings: %+v", w.settings)
	err := w.guard(func() {
		w.storm()
		w.calm()
	})
	if err != nil {
		err = fmt.Errorf("seed %d: %w", seed, err)
	}
	return Result{w.digest.Sum64(), w.reached}, err
}

func chooseSettings(r *rand.Rand) settings {
	s := settings{
		voters: pick(r, 1, 2, 3, 3, 3, 3, 4, 5, 5), leaseReads: r.IntN(3) > 0, limits: core.DefaultLimits(),
		latency:  pick(r, 100*time.Microsecond, time.Millisecond, 10*time.Millisecond, 60*time.Millisecond),
		syncTime: pick(r, 200*time.Microsecond, 3*time.Millisecond, 30*time.Millisecond),
		drift:    pick(r, 0, leaseDrift),
	}
	if !s.leaseReads {
		s.drift = pick(r, 0, 0.3)
	}
	if r.IntN(3) > 0 {
		s.limits = core.Limits{
			OpenRequests: 64, OpenBytes: 1 << 20, BatchBytes: pick(r, 1, 1000), PipelineSlots: pick(r, 4, 64),
			PipelineBytes: 32 << 10, BacklogBytes: pick(r, 8<<10, 1<<20), SupplyBytes: pick(r, 4<<10, 1<<20),
			RetainedBytes: pick(r, 16<<10, 64<<10), CatchUpBytes: 128 << 10, Questions: pick(r, 8, 64),
		}
	}
	return s
}

// storm runs clients under a random choice of the kinds of fault.
func (w *world) storm() {
	end := w.now + stormTime
	w.network.loss = pick(w.random, 0, 0, 0.01, 0.2)
	w.network.duplication = pick(w.random, 0, 0.05)
	w.network.reordering = pick(w.random, 0, 0.02, 0.3)
	w.repeat(end, pick(w.random, 10*time.Millisecond, 40*time.Millisecond), func() {
		m := pick(w.random, w.members...)
		m.after(0, m.request)
	})
	faults := slices.DeleteFunc(w.faults(), func(func(*member)) bool { return w.chance(0.4) })
	if w.chance(0.4) {
		faults = append(faults, func(m *member) { m.after(0, m.reconfigure) })
	} else if w.voters >= 3 && w.chance(0.3) {
		w.after(w.upTo(stormTime), func() { w.loseStore(w.victim()) })
	}
	if len(faults) > 0 {
		w.repeat(end, pick(w.random, 100*time.Millisecond, 500*time.Millisecond, 2*time.Second), func() {
			pick(w.random, faults...)(w.victim())
		})
	}
	w.runFor(stormTime)
}

func (w *world) repeat(until, every time.Duration, do func()) {
	if d := w.upTo(2 * every); w.now+d < until {
		w.after(d, func() {
			do()
			w.repeat(until, every, do)
		})
	}
}

// calm mends everything, and demands a write and a read of each member and that all agree.
func (w *world) calm() {
	w.logf("calm")
	w.heal()
	w.network.loss, w.network.duplication, w.network.reordering = 0, 0, 0
	w.runFor(longestFault)
	w.heal()
	settled := func() bool { return w.unsettled() == "" }
	// Tiny limits on a long link take longer to drain a backlog, which ends since clients have stopped.
	for applied := len(w.referee.slots); !w.runUntil(calmBound, settled); applied = len(w.referee.slots) {
		if len(w.referee.slots) == applied {
			w.failf("no progress in the calm: %s", w.unsettled())
		}
	}
	for _, m := range w.members {
		m.after(0, func() {
			m.propose(core.Proposal{})
			m.read()
		})
	}
	w.runFor(time.Millisecond)
	if !w.runUntil(calmBound, settled) {
		w.failf("a last request did not finish: %s", w.unsettled())
	}
}

// unsettled names a member that still has work to do. Acknowledged writes were applied
// at or below the frontier, so a member that has reached it with the right hash has them all.
func (w *world) unsettled() string {
	for _, p := range w.referee.membership.Peers {
		i := slices.IndexFunc(w.members, func(m *member) bool { return m.id == p.ID })
		if i < 0 || !w.members[i].running() {
			return p.ID.String() + " is not running"
		}
		m := w.members[i]
		leader, _ := m.core.Leader()
		switch {
		case leader == 0:
			return p.ID.String() + " has no leader"
		case len(m.writes) > 0 || len(m.reads) > 0:
			return p.ID.String() + " has open requests"
		case m.state.slot != w.referee.frontier():
			return p.ID.String() + " is behind"
		case m.state.slot > 0 && m.state.hash != w.referee.hashes[m.state.slot-1]:
			w.failf("%v ends with another state than the log gives", p.ID)
		}
	}
	return ""
}

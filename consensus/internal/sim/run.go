package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/wire"
)

// Run simulates the cluster, load and faults that a seed stands for, and counts how often
// each path of interest was reached. Each member gets a replica from newReplica, or a light
// one that only hashes its commands if that is nil. What happens is written to trace, unless that is nil.
func Run(seed uint64, newReplica func(Host) Replica, trace io.Writer) (reached map[string]int, err error) {
	s := chooseSettings(rand.New(rand.NewPCG(seed, 0)), newReplica == nil)
	w := newWorld(seed, s, newReplica, trace)
	w.logf("settings: %+v", w.settings)
	err = w.guard(func() {
		w.found()
		w.storm()
		w.calm()
	})
	for _, m := range w.members {
		if m.running() && err == nil {
			m.replica.Crash(false)
		}
	}
	if err != nil {
		err = fmt.Errorf("seed %d: %w", seed, err)
	}
	return w.reached, err
}

func chooseSettings(r *rand.Rand, light bool) settings {
	s := settings{
		voters: pick(r, 1, 2, 3, 3, 3, 3, 4, 5, 5), leaseReads: r.IntN(3) > 0, limits: core.DefaultLimits(),
		latency:  pick(r, 100*time.Microsecond, time.Millisecond, 10*time.Millisecond, 60*time.Millisecond),
		syncTime: pick(r, 200*time.Microsecond, 3*time.Millisecond, 30*time.Millisecond),
		drift:    pick(r, 0, leaseDrift),

		stormTime:   pick(r, 2*time.Second, 3*time.Second, 4*time.Second, 8*time.Second),
		requestGap:  pick(r, 10*time.Millisecond, 40*time.Millisecond, 40*time.Millisecond),
		flushChance: 0.05, stepsTwice: r.IntN(3) == 0,
		adaptive: r.IntN(3) > 0, level: pick(r, 1, wire.TopLevel, wire.TopLevel, wire.TopLevel, wire.TopLevel),
	}
	if !light { // Clients' leases take seconds to run out, and a real store's work is dear.
		s.stormTime, s.requestGap, s.flushChance = 8*time.Second, 40*time.Millisecond, 0.02
	}
	if !s.leaseReads {
		s.drift = pick(r, 0, 0.3)
	}
	if r.IntN(3) > 0 {
		s.limits = core.Limits{
			OpenRequests: pick(r, 16, 64), OpenBytes: 1 << 20, BatchBytes: pick(r, 1, 1000), PipelineSlots: pick(r, 4, 64),
			PipelineBytes: 32 << 10, BacklogBytes: pick(r, 8<<10, 1<<20), SupplyBytes: pick(r, 4<<10, 1<<20),
			RetainedBytes: pick(r, 2<<10, 16<<10), CatchUpBytes: pick(r, 16<<10, 128<<10), Questions: pick(r, 8, 64),
		}
	}
	return s
}

// storm runs clients under a random choice of the kinds of fault.
func (w *world) storm() {
	end := w.now + w.stormTime
	w.stormy = true
	w.network.loss = pick(w.random, 0, 0, 0.01, 0.2)
	w.network.duplication = pick(w.random, 0, 0.05)
	w.network.reordering = pick(w.random, 0, 0.02, 0.3)
	w.repeat(end, w.requestGap, func() {
		m := pick(w.random, w.members...)
		m.now(m.request)
	})
	faults := slices.DeleteFunc(w.faults(), func(func(*member)) bool { return w.chance(0.4) })
	steady := false
	if w.chance(0.4) {
		reconfigure := func(m *member) { m.now(m.reconfigure) }
		faults = append(faults, reconfigure, reconfigure)
	} else if w.voters >= 3 && w.chance(0.3) {
		w.after(w.upTo(w.stormTime), func() { w.loseStore(w.victim()) })
	} else if w.voters >= 3 && w.chance(0.5) {
		faults = append(faults, w.losePast, w.losePast, w.goBack, w.goBackOneStart)
	} else {
		steady = true
	}
	if len(faults) > 0 {
		w.repeat(end, pick(w.random, 100*time.Millisecond, 300*time.Millisecond, time.Second), func() {
			pick(w.random, faults...)(w.victim())
		})
	}
	w.runFor(w.stormTime)
	w.abate()
	if steady && w.voters >= 3 {
		pick(w.random, w.bareQuorum, w.bareQuorum, w.aroundTheLeader)()
	}
}

// abate brings no more faults, and waits for the end of those that have struck.
func (w *world) abate() {
	w.stormy = false
	w.network.loss, w.network.duplication, w.network.reordering = 0, 0, 0
	for _, m := range w.members {
		m.disk.FailAfter(-1)
		if m.running() && m.storeFails {
			w.restart(m, false)
		}
	}
	w.runFor(max(0, w.faultsEnd-w.now) + time.Millisecond)
}

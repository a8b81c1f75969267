package lease

import (
	"testing"
	"time"

	"github.com/quorate-db/quorate/proto/commandpb"
)

// renewEvery renews lease 1 at a follower after each pause, and counts the renewals that took the log.
func (w *world) renewEvery(pause time.Duration, times int) (logged int) {
	for range times {
		w.run(pause)
		if w.keepAlive((w.leader+1)%len(w.members), 1) {
			logged++
		}
	}
	return logged
}

// steadyWorld has lease 1, which is steady and has just been renewed without the log.
func steadyWorld(t *testing.T, ttl int64, pause time.Duration) *world {
	t.Helper()
	w := newWorld()
	w.run(5 * time.Second)
	w.grant(1, ttl)
	if logged := w.renewEvery(pause, 30); logged != 2 || !w.alive(1) {
		t.Fatalf("%d renewals of a lease of %d s, %v apart, took the log", logged, ttl, pause)
	}
	return w
}

func TestASteadyLeaseExpiresOnTime(t *testing.T) {
	for _, ttl := range []int64{2, 5, 60} {
		life := time.Duration(ttl) * time.Second
		for _, pause := range []time.Duration{0, life / 3, life/3 + 600*ms} {
			steadyWorld(t, ttl, pause).expectLife(t, 1, life, life+10*ms)
		}
	}
}

func TestRareRenewalsDoNotMakeALeaseSteady(t *testing.T) {
	w := newWorld()
	w.grant(1, 60)
	if w.renewEvery(30*time.Second, 5); w.members[0].isSteady(1) {
		t.Error("the lease is steady")
	}
}

func TestAQuietLeaseKeepsItsAgeThroughElections(t *testing.T) {
	for pause, quiet := range map[time.Duration]time.Duration{10 * ms: 1200 * ms, 20 * time.Second: 21100 * ms} {
		w := steadyWorld(t, 60, pause)
		w.run(quiet)
		left := int64((60*time.Second - quiet).Seconds())
		w.expectRemaining(t, 1, left, left)
		w.restart(1)
		w.elect(1)
		w.expectRemaining(t, 1, left, left+2)
	}
}

func TestASteadyLeaseGainsAWholeTTLOnlyOnce(t *testing.T) {
	w := steadyWorld(t, 60, 20*time.Second)
	w.run(10 * time.Second)
	w.elect(1)
	w.expectRemaining(t, 1, 59, 59)
	for i := range 10 {
		w.run(2 * time.Second)
		w.elect(i % 3)
	}
	w.expectRemaining(t, 1, 40, 41)
}

func TestOnlyTheLeaderOfTheLastTakeoverRenewsWithoutTheLog(t *testing.T) {
	w := steadyWorld(t, 60, time.Second)
	w.elect(1)
	w.members[0].leading = true // It has yet to notice.
	w.apply(&commandpb.LeaseTick{Takeover: true})
	if logged := w.renewEvery(100*ms, 2); logged != 1 {
		t.Fatalf("%d renewals took the log under the new leader, want 1", logged)
	}
	if w.members[0].renewUnlogged(1, w.now) != nil {
		t.Error("the old leader has renewed the lease")
	}
}

// reportQuiet leaves the tick that names lease 1 as quiet undecided.
func (w *world) reportQuiet(t *testing.T) *commandpb.LeaseTick {
	t.Helper()
	w.run(900 * ms)
	w.now = w.now.Add(400 * ms)
	tick := w.members[w.leader].dueTick(w.now, maxNamed)
	if len(tick.GetQuiet()) != 1 {
		t.Fatalf("the leader proposes %v", tick)
	}
	return tick
}

func TestAQuietReportLosesToLaterRenewals(t *testing.T) {
	for name, meanwhile := range map[string]func(*world){
		"under the same leader":       func(*world) {},
		"under another leader":        func(w *world) { w.elect(1) },
		"under the same leader again": func(w *world) { w.elect(1); w.elect(0) },
	} {
		t.Run(name, func(t *testing.T) {
			w := steadyWorld(t, 10, 10*ms)
			late := w.reportQuiet(t)
			meanwhile(w)
			w.renewEvery(100*ms, 50)
			w.apply(late)
			w.expectLife(t, 1, 10*time.Second, 10010*ms)
		})
	}
}

func TestALeaseThatIsReportedQuietIsRenewedByTheLog(t *testing.T) {
	w := steadyWorld(t, 10, 10*ms)
	late := w.reportQuiet(t)
	if !w.keepAlive(0, 1) {
		t.Error("the renewal did not take the log")
	}
	w.apply(late)
	w.expectLife(t, 1, 10*time.Second, 10010*ms)
}

func TestAQuietLeaseOutlastsAnEarlierLeadersTick(t *testing.T) {
	w := newWorld()
	w.grant(1, 10)
	late := w.members[0].dueTick(w.now.Add(1500*ms), maxNamed)
	w.now = w.now.Add(1500 * ms)
	w.elect(1)
	w.renewEvery(0, 3)
	w.run(time.Second)
	if w.members[0].isSteady(1) {
		t.Fatal("the lease is still steady")
	}
	w.apply(late)
	w.elect(2)
	w.expectLife(t, 1, 9*time.Second, 10500*ms)
}

package lease

import (
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
)

const ms = time.Millisecond

// world is three members that apply one log, on a made-up clock.
type world struct {
	now     time.Time
	members [3]*table
	leader  int
	reign   reign
	silence time.Duration
	// proposed is a command of a leader's that is not decided yet.
	proposed proto.Message
	// held is the kind of command that stays undecided.
	held     commandpb.Kind
	ticks    int
	onExpiry func(mvcc.LeaseID)
}

func newWorld() *world {
	w := &world{now: time.Unix(1000, 0), onExpiry: func(mvcc.LeaseID) {}}
	for i := range w.members {
		w.members[i] = newTable(&commandpb.LeaseClock{}, nil, w.now)
	}
	w.elect(0)
	return w
}

func (w *world) elect(leader int) {
	w.decide()
	w.members[w.leader].leading = false
	w.members[w.leader].clock.pause(false, w.now)
	w.leader, w.reign, w.silence = leader, reign{electionTimeout: time.Second}, 0
	w.apply(&commandpb.LeaseTick{Takeover: true})
}

// restart leaves a member with only what it has stored.
func (w *world) restart(member int) {
	old := w.members[member]
	var leases []*lease
	for _, l := range old.leases {
		leases = append(leases, &lease{id: l.id, ttl: l.ttl, renewal: l.renewal, deadline: l.deadline, steady: l.steady})
	}
	w.members[member] = newTable(&commandpb.LeaseClock{Now: int64(old.clock.logged), Renewals: old.renewals}, leases, w.now)
	if member == w.leader {
		w.elect(member)
	}
}

func (w *world) each(f func(*table)) {
	for _, t := range w.members {
		f(t)
	}
}

func (w *world) grant(id mvcc.LeaseID, ttl int64) { w.each(func(t *table) { t.grant(id, ttl, w.now) }) }
func (w *world) renew(id mvcc.LeaseID)            { w.each(func(t *table) { t.renew(id, false, w.now) }) }
func (w *world) revoke(id mvcc.LeaseID)           { w.each(func(t *table) { t.revoke(id) }) }
func (w *world) alive(id mvcc.LeaseID) bool       { return w.members[0].leases[id] != nil }

// keepAlive renews a lease as the service of a member does, and reports whether that took the log.
func (w *world) keepAlive(member int, id mvcc.LeaseID) (logged bool) {
	if w.members[w.leader].renewUnlogged(id, w.now) != nil {
		return false
	}
	steady := w.members[member].renewedSteadily(id, w.now)
	w.each(func(t *table) { t.renew(id, steady, w.now) })
	return true
}

func (w *world) decide() {
	w.apply(w.proposed)
	w.proposed = nil
}

func (w *world) apply(command proto.Message) {
	switch c := command.(type) {
	case *commandpb.LeaseTick:
		w.ticks++
		w.each(func(t *table) { t.tick(c, t == w.members[w.leader], w.now) })
	case *commandpb.LeaseExpire:
		for _, timed := range c.Leases {
			w.each(func(t *table) {
				if t.expire(mvcc.LeaseID(timed.Id), timed.Renewal) {
					w.onExpiry(mvcc.LeaseID(timed.Id))
				}
			})
		}
	}
}

// run lets time pass under the leader.
func (w *world) run(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); {
		w.now = w.now.Add(min(stepInterval, end.Sub(w.now)))
		for w.proposed == nil {
			var kind commandpb.Kind
			if kind, w.proposed = w.reign.step(w.members[w.leader], w.now, w.silence); w.proposed == nil || kind == w.held {
				break
			}
			w.decide()
		}
	}
}

func (w *world) expectRemaining(t *testing.T, id mvcc.LeaseID, least, most int64) {
	t.Helper()
	for i, member := range w.members {
		if got := member.remaining(member.leases[id], w.now); got < least || got > most {
			t.Errorf("member %d says %d s, want %d to %d", i, got, least, most)
		}
	}
}

func (w *world) expectLife(t *testing.T, id mvcc.LeaseID, least, most time.Duration) {
	t.Helper()
	began := w.now
	for w.alive(id) && w.now.Sub(began) <= most {
		w.run(10 * ms)
	}
	if got := w.now.Sub(began); got < least || got > most {
		t.Errorf("the lease lived %v more, want %v to %v", got, least, most)
	}
}

func TestALeaseExpiresOnTimeAtAnyPhaseOfTheClock(t *testing.T) {
	for phase := time.Duration(0); phase < 2*time.Second; phase += 130 * ms {
		for _, alone := range []bool{true, false} {
			w := newWorld()
			if !alone {
				w.grant(9, 1000)
			}
			w.run(5*time.Second + phase)
			w.grant(1, 3)
			w.expectRemaining(t, 1, 2, 2)
			w.run(1001 * ms)
			w.expectRemaining(t, 1, 1, 1)
			w.expectLife(t, 1, 1999*ms, 2010*ms)
		}
	}
}

func TestAgeSurvivesElectionsAndRestarts(t *testing.T) {
	w := newWorld()
	w.grant(1, 60)
	w.run(6 * time.Second)
	w.elect(1)
	w.expectRemaining(t, 1, 54, 56)
	for i := range 10 {
		w.run(4 * time.Second)
		w.restart(i % 3)
		w.elect(i % 3)
	}
	w.expectRemaining(t, 1, 14, 16)
}

func TestANewLeaderGivesClientsTimeToFindIt(t *testing.T) {
	w := newWorld()
	w.grant(1, 2)
	w.run(1900 * ms)
	w.elect(1)
	w.expectLife(t, 1, 3*time.Second, 3100*ms)
}

func TestLeasesDoNotAgeInAnOutage(t *testing.T) {
	for name, outage := range map[string]func(*world){
		"the leader hears no quorum": func(w *world) { w.silence = 2 * time.Second; w.run(time.Hour / 10); w.silence = 0 },
		"the leader is frozen":       func(w *world) { w.now = w.now.Add(time.Hour) },
		"there is no leader":         func(w *world) { w.now = w.now.Add(time.Hour); w.elect(2) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld()
			w.run(5 * time.Second)
			w.grant(1, 10)
			w.grant(2, 2)
			w.run(1900 * ms)
			outage(w)
			w.expectLife(t, 2, 2900*ms, 3100*ms)
			w.expectLife(t, 1, 4*time.Second, 7600*ms)
		})
	}
}

func TestAnExpiryLosesToWhatCameBeforeItInTheLog(t *testing.T) {
	for name, overtake := range map[string]func(*world){
		"a renewal":   func(w *world) { w.renew(1) },
		"a new grant": func(w *world) { w.revoke(1); w.grant(1, 5) },
	} {
		w := newWorld()
		w.grant(1, 5)
		expiry := w.members[0].leases[1].renewal
		overtake(w)
		w.proposed = &commandpb.LeaseExpire{Leases: []*commandpb.LeaseExpire_Timed{{Id: 1, Renewal: expiry}}}
		if w.decide(); !w.alive(1) {
			t.Errorf("%s did not save the lease", name)
		}
	}
}

func TestTheLogGetsOneTickASecondAndNoneWithoutLeases(t *testing.T) {
	w := newWorld()
	w.ticks = 0
	w.run(10 * time.Second)
	for id := range mvcc.LeaseID(1000) {
		w.grant(id, 20)
	}
	w.run(time.Minute)
	if w.ticks != 20 || len(w.members[0].leases) != 0 {
		t.Errorf("%d ticks, %d leases left", w.ticks, len(w.members[0].leases))
	}
}

func TestTheLongestTTLDoesNotOverflow(t *testing.T) {
	w := newWorld()
	w.each(func(t *table) { t.clock.logged = 100 * 365 * 86400 * second })
	w.grant(1, maxTTL)
	w.run(4500 * ms)
	w.expectRemaining(t, 1, maxTTL-5, maxTTL-5)
}

func TestNoLeaseEverExpiresEarly(t *testing.T) {
	id, member := rapid.Int64Range(1, 3), rapid.IntRange(0, 2)
	span := rapid.Map(rapid.IntRange(1, 40), func(n int) time.Duration { return time.Duration(n) * 97 * ms })
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld()
		promised := map[mvcc.LeaseID]time.Time{}
		// stray holds commands that their leaders left undecided. A later leader may inherit them.
		var stray []proto.Message
		promise := func(id mvcc.LeaseID) {
			if l := w.members[0].leases[id]; l != nil {
				promised[id] = w.now.Add(time.Duration(l.ttl) * time.Second)
			}
		}
		w.onExpiry = func(id mvcc.LeaseID) {
			if early := promised[id].Sub(w.now); early > 0 {
				t.Fatalf("lease %d expired %v early", id, early)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"grant or renew": func(t *rapid.T) {
				id := mvcc.LeaseID(id.Draw(t, "id"))
				w.renew(id)
				w.grant(id, rapid.Int64Range(1, 8).Draw(t, "ttl"))
				promise(id)
			},
			"keep alive": func(t *rapid.T) {
				id, member, pause := mvcc.LeaseID(id.Draw(t, "id")), member.Draw(t, "member"), span.Draw(t, "pause")/3
				for range rapid.IntRange(1, 8).Draw(t, "times") {
					w.run(pause)
					w.keepAlive(member, id)
					promise(id)
				}
			},
			"hold a report": func(t *rapid.T) {
				w.decide()
				for range 40 {
					w.now = w.now.Add(stepInterval)
					_, w.proposed = w.reign.step(w.members[w.leader], w.now, w.silence)
					if tick, _ := w.proposed.(*commandpb.LeaseTick); tick.GetQuiet() != nil {
						id := mvcc.LeaseID(tick.Quiet[0].Id)
						w.keepAlive(member.Draw(t, "member"), id)
						promise(id)
						return
					}
					w.decide()
				}
			},
			"depose": func(t *rapid.T) {
				stray, w.proposed = append(stray, w.proposed), nil
				w.elect(member.Draw(t, "member"))
			},
			"inherit": func(t *rapid.T) {
				for _, command := range stray {
					w.apply(command)
				}
				stray = nil
				w.elect(member.Draw(t, "member"))
			},
			"revoke":         func(t *rapid.T) { w.revoke(mvcc.LeaseID(id.Draw(t, "id"))) },
			"run":            func(t *rapid.T) { w.held = commandpb.Kind_KIND_UNSPECIFIED; w.decide(); w.run(span.Draw(t, "span")) },
			"hold a tick":    func(t *rapid.T) { w.held = commandpb.Kind_KIND_LEASE_TICK; w.run(span.Draw(t, "span")) },
			"hold an expiry": func(t *rapid.T) { w.held = commandpb.Kind_KIND_LEASE_EXPIRE; w.run(3 * span.Draw(t, "span")) },
			"elect":          func(t *rapid.T) { w.elect(member.Draw(t, "member")) },
			"restart":        func(t *rapid.T) { w.restart(member.Draw(t, "member")) },
			"": func(t *rapid.T) {
				for id, l := range w.members[0].leases {
					w.each(func(other *table) {
						if o := other.leases[id]; o == nil || o.deadline != l.deadline || o.renewal != l.renewal || o.steady != l.steady {
							t.Fatalf("members store %+v and %+v", l, o)
						}
					})
				}
			},
		})
		w.held = commandpb.Kind_KIND_UNSPECIFIED
		w.decide()
		if w.run(11 * time.Second); len(w.members[0].leases) > 0 {
			t.Fatal("a lease outlived its TTL and the margin")
		}
	})
}

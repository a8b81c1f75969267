package sim

import (
	"testing"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// scene is a quiet cluster with a leader, for a test to do one thing to.
type scene struct {
	*world
	boss      *member
	followers []*member
}

func play(t *testing.T, voters int, latency time.Duration, script func(*scene)) {
	t.Helper()
	playWith(t, settings{voters: voters, latency: latency}, script)
}

func playWith(t *testing.T, given settings, script func(*scene)) {
	t.Helper()
	for seed := uint64(1); seed <= 10; seed++ {
		limits := core.DefaultLimits()
		limits.RetainedBytes = 256 << 10
		s := &scene{world: newWorld(seed, settings{
			voters: given.voters, latency: given.latency, adaptive: given.adaptive, level: given.level,
			stepsTwice: true, leaseReads: true, limits: limits, syncTime: 200 * time.Microsecond, drift: leaseDrift, flushChance: 0.05,
		}, nil, nil)}
		err := s.guard(func() {
			s.found()
			s.runFor(2 * time.Second)
			s.boss = s.leader()
			for _, m := range s.members {
				if m != s.boss {
					s.followers = append(s.followers, m)
				}
			}
			script(s)
			s.calm()
		})
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

// writes has a member propose some commands, one after each gap, and demands that all are
// answered within a limit of simulated time.
func (s *scene) writes(m *member, count int, gap, limit time.Duration) {
	begun := 0
	for i := range count {
		m.after(time.Duration(i)*gap, func() { m.propose(core.Proposal{}); begun++ })
	}
	s.within(limit, "a write", func() bool { return begun == count && len(m.writes) == 0 })
}

func (s *scene) within(limit time.Duration, what string, condition func() bool) {
	if !s.runUntil(limit, condition) {
		s.failf("%s took longer than %v", what, limit)
	}
}

func (s *scene) expectNoElection(d time.Duration) {
	before := s.reached["election"]
	if s.runFor(d); s.reached["election"] != before || s.leader() != s.boss {
		s.failf("a working leader was unseated")
	}
}

func TestAKilledLeaderIsReplacedAsSoonAsItsLeaseEnds(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		s.boss.crash(false)
		s.writes(s.followers[0], 1, 0, 3*heartbeat)
		s.boss.start()
	})
}

func TestAFrozenLeaderIsReplacedAndServesNoStaleRead(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		s.boss.pausedUntil = s.now + 2*electionTimeout
		s.boss.after(2*electionTimeout, s.boss.read)
		s.writes(s.followers[0], 1, 0, electionTimeout+2*heartbeat)
	})
}

func TestALeaderThatHasSeenItsQuorumGoServesNoRead(t *testing.T) {
	for _, voters := range []int{3, 5} {
		play(t, voters, time.Millisecond, func(s *scene) {
			served := func() bool {
				s.boss.now(s.boss.read)
				return s.runUntil(heartbeat, func() bool { return len(s.boss.reads) == 0 })
			}
			lost := s.followers[:prdt.Majority(voters)]
			for i, m := range lost {
				m.crash(false)
				s.runFor(heartbeat / 10)
				if quorum := i < len(lost)-1; served() != quorum {
					s.failf("with %d of %d members down, a read was served: %v", i+1, voters, !quorum)
				}
			}
			lost[0].start()
			s.within(electionTimeout, "the read", func() bool { return len(s.boss.reads) == 0 })
			for _, m := range lost[1:] {
				m.start()
			}
		})
	}
}

func TestALeaderWhoseDiskHangsGivesUpTheLead(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		s.boss.hungUntil = s.now + 3*electionTimeout
		s.writes(s.boss, 1, 0, heartbeat) // The followers are a quorum.
		s.within(2*electionTimeout, "the change of leader", func() bool { return s.leader() != nil && s.leader() != s.boss })
	})
}

func TestALeaderWhoseStoreHangsGivesUpTheLead(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		s.boss.stalledUntil = s.now + 6*electionTimeout
		s.writes(s.followers[0], 1, 0, heartbeat)
		s.within(4*electionTimeout, "the change of leader", func() bool { return s.leader() != nil && s.leader() != s.boss })
	})
}

func TestDisksThatAreAlwaysSlowStillMakeProgress(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		s.syncTime = 2 * electionTimeout
		s.writes(s.followers[0], 3, 5*electionTimeout, 60*electionTimeout)
		s.syncTime = time.Millisecond
	})
}

func TestAMemberGetsItsSnapshotFromOneThatJoinedWhileItWasDown(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		sleeper, old, joiner := s.followers[0], s.followers[1], wire.Peer{ID: 0x20}
		sleeper.crash(true)
		next := wire.Membership{Epoch: 2, Peers: []wire.Peer{{ID: s.boss.id}, {ID: sleeper.id}, joiner}, Removed: []prdt.Member{old.id}}
		s.boss.after(0, func() { s.boss.propose(core.Proposal{Next: &next}) })
		s.writes(s.boss, 10, heartbeat, 3*electionTimeout)
		s.boss.crash(true)
		sleeper.start()
		s.writes(sleeper, 1, 0, 4*electionTimeout)
		s.boss.start()
	})
}

func TestASoleVoterRestartsAsItAddsASecond(t *testing.T) {
	play(t, 1, time.Millisecond, func(s *scene) {
		next := wire.Membership{Epoch: 2, Peers: []wire.Peer{{ID: s.boss.id}, {ID: 0x20}}}
		s.writes(s.boss, 1, 0, heartbeat)
		s.boss.now(func() { s.boss.propose(core.Proposal{Next: &next}) })
		s.within(heartbeat, "the decision", func() bool { return s.referee.membership.Epoch == 2 })
		s.restart(s.boss, true)
	})
}

func TestALeaderOfTwoRestartsAsItRemovesItself(t *testing.T) {
	play(t, 2, time.Millisecond, func(s *scene) {
		heir := s.followers[0]
		next := wire.Membership{Epoch: 2, Peers: []wire.Peer{{ID: heir.id}}, Removed: []prdt.Member{s.boss.id}}
		s.boss.now(func() { s.boss.propose(core.Proposal{Next: &next}) })
		s.within(heartbeat, "the proposal", func() bool { return heir.core.Status(0).Proposed > 0 })
		s.link(s.boss, heir).cut = true // The heir does not learn of the leader's vote.
		s.within(heartbeat, "applying", func() bool { return s.boss.ledger.Membership().Epoch == 2 })
		s.check(s.boss.flush())
		s.boss.crash(true)
		s.heal()
		s.boss.start()
		s.writes(heir, 1, 0, 3*electionTimeout)
	})
}

func TestCandidatesThatCannotHearEachOtherStopOutbidding(t *testing.T) {
	play(t, 5, 60*time.Millisecond, func(s *scene) {
		a, b, c, d, e := s.members[0], s.members[1], s.members[2], s.members[3], s.members[4]
		for _, pair := range [][2]*member{{c, a}, {b, e}, {b, c}, {b, a}, {a, d}, {a, b}} {
			s.link(pair[0], pair[1]).cut = true
		}
		s.runFor(2 * electionTimeout)
		s.writes(d, 1, 0, 10*electionTimeout)
	})
}

func TestTermsRisePastAFailedBallotOfAnEarlierEpoch(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		loner := s.followers[0]
		loner.crash(false)
		j, _ := loner.openJournal()
		promise := prdt.Promise{Ballot: prdt.Ballot{Epoch: 1, Round: 100, Leader: loner.id}, Member: loner.id}
		record := wire.Record{Delta: wire.Delta{LogDelta: prdt.LogDelta[wire.Batch]{Promises: []prdt.Promise{promise}}}}
		s.check(j.Write(0, record.Append(nil)))

		next := s.boss.ledger.Membership()
		next.Epoch++
		s.boss.now(func() { s.boss.propose(core.Proposal{Next: &next}) })
		s.writes(s.boss, 3, heartbeat, electionTimeout)
		loner.start()
		s.writes(loner, 1, 0, 3*electionTimeout)
		if term := s.leader().term; term < loner.term {
			s.failf("the leader is in term %d, and its follower in %d", term, loner.term)
		}
	})
}

func TestAHalfConnectedMemberCannotUnseatTheLeader(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		s.cut(s.boss, s.followers[0])
		s.expectNoElection(10 * electionTimeout)
		s.heal()
		s.expectNoElection(2 * electionTimeout)
	})
}

func TestAFlappingMemberCannotUnseatTheLeader(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		for range 5 {
			s.restart(s.followers[0], false)
			s.expectNoElection(longestFault)
		}
	})
}

func TestTheOnlyMemberThatReachesAQuorumIsElected(t *testing.T) {
	play(t, 5, time.Millisecond, func(s *scene) {
		hub := s.followers[3]
		for _, a := range s.members {
			for _, b := range s.members {
				if a != hub && b != hub {
					s.cut(a, b)
				}
			}
		}
		s.writes(hub, 1, 0, 3*electionTimeout)
	})
}

func TestALeaderThatCannotHearIsReplaced(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		for _, m := range s.followers {
			s.link(m, s.boss).cut = true
		}
		s.runFor(heartbeat)
		s.writes(s.followers[0], 1, 0, 3*electionTimeout)
	})
}

func TestAReadIsAskedAgainUntilTheNewLeaderAnswers(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		old, asker := s.boss, s.followers[0]
		for _, m := range s.followers {
			s.link(old, m).cut = true
		}
		asker.now(func() { asker.propose(core.Proposal{}) })
		s.runFor(heartbeat / 10) // The old leader's reads now wait for a slot that nobody else knows of.
		asker.now(func() { asker.closeWrites(false, func(write) bool { return true }) })
		old.now(old.read)
		s.isolate(old)
		s.runFor(3 * electionTimeout)
		for _, m := range s.followers {
			s.link(m, old).cut = false
		}
		s.within(electionTimeout, "following a new leader", func() bool {
			leader, _ := old.core.Leader()
			return leader != 0 && leader != old.id
		})
		s.heal() // Its first question was lost.
		s.within(2*electionTimeout, "the read", func() bool { return len(old.reads) == 0 })
	})
}

func TestAHandOverWaitsForNoLease(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		s.boss.after(0, func() { s.boss.core.HandOver(s.followers[1].id) })
		s.writes(s.boss, 10, time.Millisecond, heartbeat/3)
		if s.leader() != s.followers[1] {
			s.failf("the lead did not go to the successor")
		}
	})
}

// One way takes 25 to 75 ms here, so a round trip takes at most 150 ms.
const farLatency, farRoundTrip = 50 * time.Millisecond, 155 * time.Millisecond

func TestSlotsArePipelinedOverALongLink(t *testing.T) {
	play(t, 3, farLatency, func(s *scene) {
		s.writes(s.boss, 50, 2*time.Millisecond, 100*time.Millisecond+farRoundTrip)
	})
}

func TestAFollowerOfThreeWritesAndReadsInOneRoundTrip(t *testing.T) {
	play(t, 3, farLatency, func(s *scene) {
		m := s.followers[0]
		for range 5 {
			s.writes(m, 1, 0, farRoundTrip)
			m.after(0, m.read)
			s.runFor(time.Millisecond)
			s.within(farRoundTrip, "a read", func() bool { return len(m.reads) == 0 })
		}
	})
}

func TestAMemberThatWasDownCatchesUp(t *testing.T) {
	for name, c := range map[string]struct{ writes, snapshots int }{"from the log": {50, 0}, "from a snapshot": {800, 1}} {
		t.Run(name, func(t *testing.T) {
			play(t, 3, time.Millisecond, func(s *scene) {
				m := s.followers[0]
				m.crash(true)
				s.writes(s.boss, c.writes, 4*time.Millisecond, 5*time.Second)
				m.start()
				s.within(electionTimeout, "catching up", func() bool { return m.applied() == s.referee.frontier })
				if s.reached["snapshot"] != c.snapshots {
					s.failf("%d snapshots, want %d", s.reached["snapshot"], c.snapshots)
				}
			})
		})
	}
}

func TestALaggardGivesUpOnAPeerThatCannotHearIt(t *testing.T) {
	play(t, 5, time.Millisecond, func(s *scene) {
		laggard, deaf := s.followers[0], s.followers[1]
		s.isolate(laggard)
		s.writes(s.boss, 20, 4*time.Millisecond, time.Second)
		s.isolate(deaf) // It keeps the slots that the others are about to trim.
		s.writes(s.boss, 800, 4*time.Millisecond, 5*time.Second)
		s.heal()
		s.isolate(deaf)
		s.link(deaf, laggard).cut = false
		s.link(s.boss, laggard).cut = true // So that the deaf one is heard first.
		s.cut(laggard, s.followers[2])
		s.cut(laggard, s.followers[3])
		s.runFor(2 * heartbeat)
		s.link(s.boss, laggard).cut = false
		s.within(5*electionTimeout, "catching up", func() bool { return laggard.applied() == s.referee.frontier })
	})
}

func TestAnAcknowledgedWriteSurvivesTheLossOfAllPower(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		s.cut(s.boss, s.followers[0])
		s.writes(s.boss, 5, 0, heartbeat)
		acknowledged := s.referee.frontier
		for _, m := range s.members {
			m.crash(true)
		}
		for _, m := range s.followers {
			m.start()
		}
		s.within(2*electionTimeout, "recovery", func() bool { return s.followers[0].applied() >= acknowledged })
		s.boss.start()
	})
}

package sim

import (
	"testing"
	"time"

	"github.com/quorate-db/quorate/wire"
)

func relaying(voters int) settings {
	return settings{voters: voters, latency: time.Millisecond, level: wire.RelayLevel, adaptive: true}
}

func (s *scene) reads(m *member, limit time.Duration) {
	m.now(m.read)
	m.step()
	s.within(limit, "a read", func() bool { return len(m.reads) == 0 })
}

func (s *scene) relayOf(m, to *member) bool {
	for _, p := range m.core.Status(m.clock()).Peers {
		if p.ID == to.id {
			return p.Via != 0
		}
	}
	return false
}

func TestAMemberCutFromTheLeaderIsServedThroughAnother(t *testing.T) {
	for name, cut := range map[string]func(s *scene, m *member){
		"both ways":       func(s *scene, m *member) { s.cut(s.boss, m) },
		"from the leader": func(s *scene, m *member) { s.link(s.boss, m).cut = true },
		"to the leader":   func(s *scene, m *member) { s.link(m, s.boss).cut = true },
	} {
		t.Run(name, func(t *testing.T) {
			playWith(t, relaying(3), func(s *scene) {
				m := s.followers[0]
				cut(s, m)
				s.writes(m, 1, 0, 5*heartbeat)
				s.expectNoElection(5 * electionTimeout)
				s.writes(m, 1, 0, heartbeat/5)
				s.reads(m, heartbeat/5)
				s.heal()
				s.expectNoElection(electionTimeout)
				if s.relayOf(m, s.boss) || s.relayOf(s.boss, m) {
					s.failf("the link works again, and is not used")
				}
			})
		})
	}
}

func TestARelayThatFailsIsReplaced(t *testing.T) {
	playWith(t, relaying(5), func(s *scene) {
		m := s.followers[0]
		s.cut(s.boss, m)
		for _, only := range s.followers[1:] {
			for _, other := range s.followers[1:] {
				s.link(m, other).cut, s.link(other, m).cut = other != only, other != only
			}
			s.writes(m, 1, 0, 8*heartbeat)
			s.expectNoElection(3 * electionTimeout)
		}
	})
}

func TestARelayedMemberTakesItsSnapshotFromTheRelay(t *testing.T) {
	playWith(t, relaying(3), func(s *scene) {
		m := s.followers[0]
		m.crash(true)
		s.writes(s.boss, 800, 4*time.Millisecond, 5*time.Second)
		s.cut(s.boss, m)
		m.start()
		s.writes(m, 1, 0, electionTimeout)
		if s.reached["snapshot"] != 1 {
			s.failf("%d snapshots", s.reached["snapshot"])
		}
	})
}

func TestAKilledLeaderIsNotHeardThroughARelay(t *testing.T) {
	playWith(t, relaying(3), func(s *scene) {
		s.boss.crash(false)
		s.writes(s.followers[0], 1, 0, 3*heartbeat)
		s.boss.start()
	})
}

func TestNothingIsRelayedBelowTheLevel(t *testing.T) {
	play(t, 3, time.Millisecond, func(s *scene) {
		s.cut(s.boss, s.followers[0])
		if s.runFor(3 * electionTimeout); s.reached["message relayed"] > 0 {
			s.failf("a member of level 1 was asked to relay")
		}
	})
}

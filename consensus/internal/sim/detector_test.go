package sim

import (
	"testing"
	"time"
)

func TestASilentLeaderOfAPunctualClusterIsReplacedInHalfAnElectionTimeout(t *testing.T) {
	for _, voters := range []int{3, 5} {
		playWith(t, relaying(voters), func(s *scene) {
			for _, silence := range []func(*member){s.isolate, func(m *member) { m.pausedUntil = s.now + 3*electionTimeout }} {
				old := s.leader()
				silence(old)
				s.writes(s.members[(old.index+1)%voters], 1, 0, electionTimeout/2)
				s.runFor(3 * electionTimeout) // A long absence teaches nothing about delays.
				s.heal()
				s.runFor(electionTimeout)
			}
		})
	}
}

func TestAGivenElectionTimeoutIsObeyed(t *testing.T) {
	given := relaying(3)
	given.adaptive = false
	playWith(t, given, func(s *scene) {
		s.boss.pausedUntil = s.now + 3*electionTimeout/4
		s.expectNoElection(2 * electionTimeout)
	})
}

func TestStallsThatGrowUnseatNoLeader(t *testing.T) {
	playWith(t, relaying(3), func(s *scene) {
		for _, stall := range []time.Duration{250, 450, 900, 1500, 1500} {
			s.boss.pausedUntil = s.now + stall*time.Millisecond
			s.expectNoElection(3 * electionTimeout)
		}
	})
}

func TestJitterUnseatsNoLeader(t *testing.T) {
	playWith(t, relaying(3), func(s *scene) {
		s.latency = 200 * time.Millisecond
		s.expectNoElection(time.Minute)
	})
}

func TestTheTimeoutShrinksAgainAfterAStall(t *testing.T) {
	playWith(t, relaying(3), func(s *scene) {
		s.boss.pausedUntil = s.now + 250*time.Millisecond
		s.expectNoElection(10 * time.Minute)
		s.isolate(s.boss)
		s.writes(s.followers[0], 1, 0, electionTimeout/2)
	})
}

package core

import (
	"time"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// Status is what a member knows of the cluster.
type Status struct {
	// Leader is zero while there is none.
	Leader prdt.Member
	Term   prdt.Round
	// Ballot is the member's highest promise.
	Ballot prdt.Ballot
	// Knowledge through Floor has been dropped. Proposed is the highest slot with a known proposal.
	Floor, Decided, Applied, Proposed prdt.Slot
	// Voted is the last slot in which the member has voted in its ballot.
	Voted prdt.Slot
	// Pending counts the member's unanswered requests.
	Pending int
	// QuorumSilence, on the leader, is the age of the newest heartbeat that a quorum has acknowledged.
	QuorumSilence time.Duration
	Peers         []PeerStatus
}

// PeerStatus is what a member knows of another.
type PeerStatus struct {
	ID        prdt.Member
	Connected bool
	// Via is the member that relays to it, or zero.
	Via prdt.Member
	// Silence is the time since it was last heard, or zero if it never was.
	ConnectedFor, Silence time.Duration
	// Ballot is its highest promise, and Voted its last known vote in that ballot.
	Ballot                  prdt.Ballot
	Voted, Decided, Applied prdt.Slot
}

// Leader returns the leader, or zero, and the term of the latest one.
func (c *Core) Leader() (prdt.Member, prdt.Round) {
	if t := c.tenure(); t != nil && t.ballot == c.disk.synced {
		return t.ballot.Leader, c.election.term
	}
	return 0, c.election.term
}

// Followed returns the leader that gets this member's requests, or zero. Unlike Leader, it does
// not wait for the promise to be synced.
func (c *Core) Followed() prdt.Member {
	if c.following == nil {
		return 0
	}
	return c.following.leader.id
}

// Status returns what the member knows at a time.
func (c *Core) Status(now Time) Status {
	s := Status{
		Ballot: c.disk.synced, Voted: c.log.Voted(c.disk.synced, c.cfg.Self), Pending: c.requests.open,
		Floor: c.log.Floor(), Decided: c.log.Decided(), Applied: c.progress.applied, Proposed: c.progress.held,
	}
	s.Leader, s.Term = c.Leader()
	if c.leading != nil && len(c.voters()) > 1 {
		s.QuorumSilence = now - c.leading.confirmedAt
	}
	for _, member := range c.progress.membership.Peers {
		if member.ID != c.cfg.Self {
			s.Peers = append(s.Peers, c.peerStatus(c.peer(member.ID), now))
		}
	}
	return s
}

func (c *Core) peerStatus(p *peer, now Time) PeerStatus {
	r := &p.report
	s := PeerStatus{
		ID: p.id, Connected: c.hears(p), Ballot: r.Promised,
		Voted: c.log.Voted(r.Promised, p.id), Decided: r.Decided, Applied: r.Applied,
	}
	if r.Role != wire.Leader {
		s.Voted = max(s.Voted, r.Last)
	}
	if s.Connected {
		s.ConnectedFor = now - p.connectedAt
	}
	if s.Connected && p.via != nil {
		s.Via = p.via.id
	}
	if p.heard != 0 {
		s.Silence = now - p.heard
	}
	return s
}

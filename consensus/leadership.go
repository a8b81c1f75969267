package consensus

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/prdt"
)

// Leadership is who leads, as far as one member knows.
type Leadership struct {
	// Leader is zero while there is none.
	Leader MemberID
	// Term is that of the latest leader. It is never zero and never falls.
	Term Term
	// Changed is closed when this value is out of date.
	Changed <-chan struct{}
}

// Leadership returns who leads. It takes no lock.
func (n *Node[R]) Leadership() Leadership { return *n.leadership.Load() }

// publish shows the core's leader and read lease to those who do not take mu, which it needs.
func (n *Node[R]) publish(lease core.Lease) {
	if old := n.lease.Load(); old == nil || *old != lease {
		n.lease.Store(new(lease))
	}
	leader, term := n.core.Leader()
	old := n.leadership.Load()
	if old != nil && old.Leader == leader && old.Term == term {
		return
	}
	outdated := n.changed
	n.changed = make(chan struct{})
	n.leadership.Store(&Leadership{leader, term, n.changed})
	if old != nil {
		close(outdated)
	}
}

// logLeaders keeps writing to the log, which may block, away from mu.
func (n *Node[R]) logLeaders() error {
	for {
		l := n.Leadership()
		if l.Leader != 0 {
			n.cfg.Logger.Info("elected leader", zap.Stringer("leader", l.Leader), zap.Uint64("term", uint64(l.Term)))
		} else {
			n.cfg.Logger.Info("no leader", zap.Uint64("term", uint64(l.Term)))
		}
		select {
		case <-l.Changed:
		case <-n.done:
			return nil
		}
	}
}

// HandOver gives the lead to a voter, or to the best placed one if to is zero, and waits
// until that member has it. Commands and reads under way carry on under the new leader.
func (n *Node[R]) HandOver(ctx context.Context, to MemberID) error {
	for asked := false; ; asked = true {
		l := n.Leadership()
		switch self := n.identity.Member; {
		case !asked && l.Leader != self:
			return ErrNotLeader
		case l.Leader != 0 && (l.Leader == to || to == 0 && l.Leader != self):
			return nil
		case l.Leader == self:
			n.mu.Lock()
			successor := n.core.HandOver(to)
			n.step()
			n.mu.Unlock()
			if successor == 0 {
				return ErrNoSuccessor
			}
		case l.Leader != 0:
			return ErrNoSuccessor
		}
		select {
		case <-l.Changed:
		case <-ctx.Done():
			return ctx.Err()
		case <-n.done:
			return ErrStopped
		}
	}
}

// Status is what a member knows of the cluster. It needs no quorum.
type Status struct {
	// Leader is zero while there is none.
	Leader MemberID
	Term   Term
	// Ballot is the member's highest promise.
	Ballot prdt.Ballot
	// Membership is that of Node.Membership.
	Membership Membership
	// Knowledge through Floor has been dropped. Proposed is the highest slot with a known
	// proposal, and Voted the member's last vote in its ballot.
	Floor, Applied, Decided, Voted, Proposed Slot
	// Pending counts the commands that callers on this member wait for.
	Pending int
	// QuorumSilence, on a leader with other voters, is the age of the newest heartbeat
	// that a quorum has acknowledged.
	QuorumSilence time.Duration
	Peers         []PeerStatus
}

// PeerStatus is what a member knows of another.
type PeerStatus struct {
	ID        MemberID
	Connected bool
	// Silence is the time since it was last heard, or zero if it never was.
	ConnectedFor, Silence time.Duration
	// Ballot is its highest promise, and Voted its last known vote in that ballot.
	Ballot                  prdt.Ballot
	Voted, Decided, Applied Slot
}

// Status returns what the member knows now.
func (n *Node[R]) Status() Status {
	n.mu.Lock()
	s := n.core.Status(now())
	n.mu.Unlock()
	status := Status{
		Leader: s.Leader, Term: s.Term, Ballot: s.Ballot, Membership: n.Membership(),
		Floor: s.Floor, Applied: s.Applied, Decided: s.Decided, Voted: s.Voted, Proposed: s.Proposed,
		Pending: s.Pending, QuorumSilence: s.QuorumSilence,
	}
	for _, p := range s.Peers {
		status.Peers = append(status.Peers, PeerStatus(p))
	}
	return status
}

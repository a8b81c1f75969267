package consensus

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/prdt"
)

// Leadership is who leads, as far as one member knows.
type Leadership struct {
	// Leader is zero while there is none. One whose epoch has ended stays here while it is being
	// elected in the next, for up to an election timeout.
	Leader MemberID
	// Term is that of the latest leader. It is never zero and never falls.
	Term Term
	// Changed is closed when this value is out of date.
	Changed <-chan struct{}
}

// Leadership returns who leads. It takes no lock.
func (n *Node[R]) Leadership() Leadership { return *n.leadership.Load() }

// lastLeader is what a node remembers of its latest leader. It is guarded by mu.
type lastLeader struct {
	ballot prdt.Ballot
	seen   time.Duration // the last step in which it led
	// lateBeats counts the steps that this member, as the leader of others, took two heartbeats after the last.
	lateBeats uint64
}

// publish shows the core's leader and read lease to those who do not take mu, which it needs.
func (n *Node[R]) publish(lease core.Lease, at time.Duration) {
	if old := n.lease.Load(); old == nil || *old != lease {
		n.lease.Store(new(lease))
	}
	leader, term := n.core.Leader()
	old, last := n.leadership.Load(), &n.lastLeader
	same, gap := old != nil && old.Leader == leader && old.Term == term, at-last.seen
	if leader != 0 {
		last.seen = at
	}
	switch {
	case same:
		if leader == n.identity.Member && gap > 2*n.cfg.Heartbeat && len(n.contacts.Peers) > 1 {
			last.lateBeats++
		}
		return
	case leader != 0:
		last.ballot = n.core.Status(at).Ballot
	case old != nil && old.Leader != 0 && gap < n.cfg.ElectionTimeout && n.core.StandsAgain(last.ballot):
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
	for last := MemberID(0); ; {
		l := n.Leadership()
		switch term := zap.Uint64("term", uint64(l.Term)); l.Leader {
		case 0:
			n.cfg.Logger.Info("no leader", term)
		case last:
			n.cfg.Logger.Debug("the leader goes on in a new term", term)
		case n.identity.Member: // Scripts look for these words.
			n.cfg.Logger.Info(fmt.Sprintf("%v became leader at term %d", l.Leader, l.Term))
			fallthrough
		default:
			n.cfg.Logger.Info("elected leader", zap.Stringer("leader", l.Leader), term)
		}
		last = l.Leader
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
			if err := n.resign(to); err != nil {
				return err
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

// resign does nothing between two epochs. The leadership is then about to change.
func (n *Node[R]) resign(to MemberID) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if leader, _ := n.core.Leader(); leader != n.identity.Member {
		return nil
	}
	defer n.step()
	if n.core.HandOver(cmp.Or(to, n.core.Steadiest())) == 0 {
		return ErrNoSuccessor
	}
	return nil
}

// Status is what a member knows of the cluster. It needs no quorum.
type Status struct {
	// Leader and Term are those of Leadership.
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
	// LateHeartbeats counts the times that this member led, and was a heartbeat late in sending one.
	LateHeartbeats uint64
	Peers          []PeerStatus
	// RepairWaitsFor is empty unless the member has lost its past. It then says why the cluster has not taken it back yet.
	RepairWaitsFor string
}

// PeerStatus is what a member knows of another.
type PeerStatus struct {
	ID        MemberID
	Connected bool
	// Via is the member that relays to it, or zero.
	Via MemberID
	// Silence is the time since it was last heard, or zero if it never was.
	ConnectedFor, Silence time.Duration
	// Ballot is its highest promise, and Voted its last known vote in that ballot.
	Ballot                  prdt.Ballot
	Voted, Decided, Applied Slot
}

// Status returns what the member knows now.
func (n *Node[R]) Status() Status {
	n.mu.Lock()
	s, l, late, waitsFor := n.core.Status(now()), n.Leadership(), n.lastLeader.lateBeats, n.repair.waitsFor
	n.mu.Unlock()
	status := Status{
		Leader: l.Leader, Term: l.Term, Ballot: s.Ballot, Membership: n.Membership(),
		Floor: s.Floor, Applied: s.Applied, Decided: s.Decided, Voted: s.Voted, Proposed: s.Proposed,
		Pending: s.Pending, QuorumSilence: s.QuorumSilence, LateHeartbeats: late, RepairWaitsFor: waitsFor,
	}
	for _, p := range s.Peers {
		status.Peers = append(status.Peers, PeerStatus(p))
	}
	return status
}

package core

import (
	"slices"
	"time"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// election is what a member needs in order to choose when to stand and whom to promise.
type election struct {
	// newest is the highest ballot that is known to have proposed.
	newest prdt.Ballot
	// term is the round of the latest leader.
	term  prdt.Round
	grant grant

	// successor is whom this member asked to stand when it gave up the lead, at resignedAt.
	successor  prdt.Member
	resignedAt Time
	// vacant says that a quorum has had no leader since vacantSince.
	vacant      bool
	vacantSince Time
	// patientUntil is how long the candidate that this member promised is left in peace.
	// It doubles with the attempts that fail, for clusters with slow disks or links.
	patientUntil Time
	attempts     int
	// rumour is the highest promise that a peer has reported, first at rumourAt.
	rumour   prdt.Ballot
	rumourAt Time
	// stood counts this member's candidacies since it last had a leader.
	stood int
}

// candidacy is the state of a member that stands for election.
type candidacy struct {
	ballot prdt.Ballot
	// incumbent says that it led the last epoch.
	incumbent bool
}

// tenure is a member's part in a ballot that has been elected.
type tenure struct {
	ballot prdt.Ballot
	// voted is the slot through which it has voted, synced or not, or need not.
	voted prdt.Slot
	// pace tracks the round trip to the leader, or the leader's to a quorum.
	pace pace
}

// following is the state of a member that has a leader other than itself.
type following struct {
	tenure
	leader *peer
	// offered is the highest slot in which the leader is known to have proposed.
	offered prdt.Slot
	ackDue  bool
}

func (c *Core) tenure() *tenure {
	switch {
	case c.leading != nil:
		return &c.leading.tenure
	case c.following != nil:
		return &c.following.tenure
	default:
		return nil
	}
}

// mayElect reports whether this member's promises count, and can tell its votes.
func (c *Core) mayElect() bool { return c.isVoter() && !c.Amnesic() && !c.onlyLearns() }

func (c *Core) eligible() bool { return c.mayElect() && !c.hangs() }

// review ends a role that the knowledge no longer supports.
func (c *Core) review() {
	switch {
	case c.leading != nil:
		c.reviewLead()
	case c.following != nil:
		if r := &c.following.leader.report; !c.hears(c.following.leader) || r.Role != wire.Leader || r.Promised != c.following.ballot {
			c.following = nil
		}
	case c.candidacy != nil:
		if _, outbid := c.rival(); outbid || !c.eligible() || !c.hearsQuorum(anyReport) {
			c.candidacy = nil
		}
	}
	if c.now-c.election.resignedAt > c.cfg.ElectionTimeout {
		c.election.successor = 0
	}
}

// rival reports whether a ballot above this member's promise is in play, and whether
// it is known to have been elected.
func (c *Core) rival() (elected, exists bool) {
	elected = c.disk.promised.Less(c.election.newest)
	exists = elected
	for _, p := range c.peers {
		if r := &p.report; c.hears(p) && c.disk.promised.Less(r.Promised) {
			elected, exists = elected || r.Led || r.Promised.Epoch > c.epoch(), true
		} else if c.hears(p) && !succeeds(c.disk.promised, r.Promised) {
			exists = true
		}
	}
	return elected, exists
}

// succeeds reports whether a member may move on from its promise to a ballot. A later epoch
// is not enough: the round is the term that clients see, and must rise too.
func succeeds(b, promised prdt.Ballot) bool {
	return b == promised || promised.Less(b) && promised.Round < b.Round
}

// hearsQuorum reports whether this member and the voters whose reports pass a test make a quorum.
func (c *Core) hearsQuorum(test func(*wire.Report) bool) bool {
	count := 1
	for _, p := range c.peers {
		if c.hears(p) && c.voters().Has(p.id) && test(&p.report) {
			count++
		}
	}
	return count >= prdt.Majority(len(c.voters()))
}

func anyReport(*wire.Report) bool { return true }

// elect finds this member a leader, helps a candidate, or makes it one.
func (c *Core) elect() {
	if c.onlyLearns() {
		return
	}
	for _, p := range c.peers {
		if e, b := &c.election, p.report.Promised; e.rumour.Less(b) {
			e.rumour, e.rumourAt = b, c.now
		}
	}
	if p := c.highest(wire.Leader); p != nil && c.leading == nil && (c.following == nil || c.following.leader != p) {
		c.follow(p)
	}
	if c.tenure() == nil && c.mayElect() && c.unbound() {
		if p := c.highest(wire.Candidate); p != nil && c.disk.promised.Less(p.report.Promised) {
			c.support(p.report.Promised)
		} else if c.candidacy == nil && c.eligible() && (c.isSuccessor() || c.isMyTurn()) {
			c.stand()
		}
	}
	if c.candidacy != nil && c.disk.synced == c.candidacy.ballot {
		c.takeLead(c.candidacy.ballot)
	}
	if t := c.tenure(); t != nil {
		e := &c.election
		e.successor, e.vacant, e.attempts, e.stood = 0, false, 0, 0
		if c.disk.synced == t.ballot {
			e.term = max(e.term, t.ballot.Round)
		}
	}
}

// highest returns the peer with the highest ballot that has a role and that this member could promise.
func (c *Core) highest(role wire.Role) *peer {
	var best *peer
	lowest := c.disk.promised
	for _, p := range c.peers {
		if r := &p.report; r.Role == role && r.Promised.Epoch == c.epoch() && !r.Promised.Less(lowest) &&
			succeeds(r.Promised, c.disk.promised) && c.hears(p) {
			best, lowest = p, r.Promised
		}
	}
	return best
}

// follow takes an elected leader. It need not wait for a lease that it granted to an
// earlier one, since the election proves that lease to be over.
func (c *Core) follow(leader *peer) {
	b := leader.report.Promised
	c.promise(b)
	c.candidacy = nil
	c.following = &following{tenure: tenure{ballot: b, voted: c.log.Voted(b, c.cfg.Self)}, leader: leader, ackDue: true}
	c.beginTenure()
}

// beginTenure hands all that is still open to the new leader.
func (c *Core) beginTenure() {
	c.requests.resubmit()
	c.reads.restart()
	c.catchUp.retryAt = 0
}

func (c *Core) support(b prdt.Ballot) {
	c.promise(b)
	e := &c.election
	c.candidacy = nil
	if e.successor != b.Leader { // Else it stays named, for members that have yet to hear it stand.
		e.successor = 0
	}
	e.patientUntil = c.now + c.cfg.ElectionTimeout<<min(e.attempts, 3)
	e.attempts++
}

// isSuccessor reports whether the last leader has asked this member to stand.
func (c *Core) isSuccessor() bool { return c.namedSuccessor() == c.cfg.Self }

func (c *Core) namedSuccessor() prdt.Member {
	for _, p := range c.peers {
		if r := &p.report; r.Successor != 0 && r.Epoch == c.epoch() && !r.Promised.Less(c.disk.promised) && c.hears(p) {
			return r.Successor
		}
	}
	return c.election.successor
}

// isMyTurn reports whether to stand unasked. That takes a quorum that has also lost the
// leader, so a half-connected member cannot unseat a working one. The member that has
// decided most goes first, and the others a heartbeat apart.
func (c *Core) isMyTurn() bool {
	e := &c.election
	if !c.hearsQuorum(func(r *wire.Report) bool { return !r.Led && r.Epoch == c.epoch() }) || c.awaitsAnother() {
		e.vacant = false
		return false
	}
	if !e.vacant {
		e.vacant, e.vacantSince = true, c.now
	}
	mine, ahead := c.beats.Latest(c.cfg.Self).State.Decided, 0
	for _, p := range c.peers {
		if r := &p.report; c.hears(p) && r.Eligible && !r.Led && (r.Decided > mine || r.Decided == mine && p.id < c.cfg.Self) {
			ahead++
		}
	}
	return c.now >= e.vacantSince+time.Duration(ahead)*c.cfg.Heartbeat
}

// awaitsAnother reports whether a named successor or another candidate is under way.
func (c *Core) awaitsAnother() bool {
	if named := c.namedSuccessor(); named != 0 && c.hears(c.peer(named)) || c.awaitsIncumbent() {
		return true
	}
	e := &c.election
	// Candidates that cannot hear each other would otherwise outbid each other for ever. Each
	// failure adds to the wait, so that a member that more peers can hear gets its turn.
	if c.disk.promised.Less(e.rumour) && c.now-e.rumourAt < time.Duration(1+e.stood)*c.cfg.ElectionTimeout &&
		!slices.ContainsFunc(c.peers, func(p *peer) bool {
			return p.id == e.rumour.Leader && c.hears(p) && !p.report.Promised.Less(e.rumour) // Else its own word is on the way.
		}) {
		return true
	}
	return c.now < e.patientUntil && c.highest(wire.Candidate) != nil
}

// stand opens a ballot above all that this member knows of. Each voter has rounds of its
// own, so that no two leaders share a term.
func (c *Core) stand() {
	round := max(c.disk.promised.Round, c.election.newest.Round, c.election.term)
	for _, p := range c.peers {
		round = max(round, p.report.Promised.Round)
	}
	count, seat := prdt.Round(len(c.voters())), prdt.Round(slices.Index(c.voters(), c.cfg.Self))
	round++
	for round%count != seat {
		round++
	}
	b := prdt.Ballot{Epoch: c.epoch(), Round: round, Leader: c.cfg.Self}
	if c.disk.promised.Less(b) { // Else the member is catching up with an epoch that it has seen before.
		c.promise(b)
		c.candidacy, c.election.successor, c.election.vacant = &candidacy{b, c.election.successor == c.cfg.Self}, 0, false
		c.election.stood++
	}
}

// enterEpoch moves on behind a decided stop. The new epoch elects afresh, led by the old
// leader if it can. That leader gave up its read lease when it proposed the stop.
func (c *Core) enterEpoch(next wire.Membership) {
	p := &c.progress
	former := p.membership
	p.membership, p.former, p.contactsDue = next, &former, true
	c.routing.due = true
	if c.leading != nil {
		c.announce()
		if c.isVoter() {
			c.resign(c.cfg.Self)
		} else {
			c.resign(c.bestSuccessor())
		}
	}
	if c.disk.promised.Epoch < next.Epoch {
		c.candidacy, c.following, c.election.grant = nil, nil, grant{}
	}
}

// HandOver gives up the lead in favour of a voter, or of the best placed one if to is zero.
// It returns who was asked to stand, or zero if nobody can be.
func (c *Core) HandOver(to prdt.Member) prdt.Member {
	if to == 0 {
		to = c.bestSuccessor()
	}
	if c.leading == nil || to == c.cfg.Self || !c.voters().Has(to) || !c.hears(c.peer(to)) {
		return 0
	}
	c.resign(to)
	return to
}

func (c *Core) bestSuccessor() prdt.Member {
	var best prdt.Member
	var furthest prdt.Slot
	for _, p := range c.peers {
		r := &p.report
		reached := max(r.Decided, c.log.Voted(c.disk.promised, p.id))
		if c.hears(p) && c.voters().Has(p.id) && r.Eligible && (best == 0 || reached > furthest) {
			best, furthest = p.id, reached
		}
	}
	return best
}

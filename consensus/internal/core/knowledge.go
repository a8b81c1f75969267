package core

import (
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// learn merges a peer's delta and queues its news for the journal. It drops proposals
// behind a gap, far ahead of the decision or past the backlog limit, which bounds the
// undecided knowledge; seek asks for them again. A delta with a promise is merged whole.
func (c *Core) learn(delta wire.Delta) {
	whole := len(delta.Promises) > 0
	room := c.epoch() != 0 && !c.catchUp.fetching && c.backlog() < c.cfg.Limits.BacklogBytes
	proposals := delta.Proposals
	for _, v := range delta.Votes {
		c.disk.addVote(v)
	}
	delta.Proposals = nil
	c.merge(delta)
	for i, p := range proposals {
		if c.following != nil && p.Ballot == c.following.ballot {
			c.following.offered = max(c.following.offered, p.Slot)
		}
		_, known := c.log.Proposal(p.Ballot, p.Slot)
		reach := min(c.progress.held+1, c.log.Decided()+2*prdt.Slot(c.cfg.Limits.PipelineSlots))
		if !known && p.Slot > c.log.Floor() && (whole || room && p.Slot <= reach) {
			c.disk.addProposal(p)
			c.merge(wire.Delta{LogDelta: prdt.LogDelta[wire.Batch]{Proposals: proposals[i : i+1]}})
		}
	}
}

func (c *Core) merge(delta wire.Delta) {
	c.log.Merge(delta.LogDelta)
	c.progress.announced = max(c.progress.announced, delta.Announced)
	for _, p := range delta.Proposals {
		c.progress.held = max(c.progress.held, p.Slot)
		if c.election.newest.Less(p.Ballot) {
			c.election.newest = p.Ballot
		}
	}
}

// backlog returns the bytes that wait for the journal or the state machine.
func (c *Core) backlog() int {
	return c.disk.next.bytes + c.disk.writing.bytes + c.progress.unappliedBytes
}

func (c *Core) hasProposal(b prdt.Ballot, s prdt.Slot) bool {
	_, known := c.log.Proposal(b, s)
	return known
}

// vote accepts the next run of proposals of the ballot that this member leads or follows.
// It skips a gap only where the leader needs no more votes.
func (c *Core) vote() {
	t := c.tenure()
	if t == nil {
		return
	}
	t.voted = max(t.voted, c.log.Floor())
	if !c.hasProposal(t.ballot, t.voted+1) {
		t.voted = max(t.voted, c.beats.Latest(t.ballot.Leader).State.Decided)
	}
	first := t.voted + 1
	for c.hasProposal(t.ballot, t.voted+1) {
		t.voted++
	}
	if t.voted >= first && c.isVoter() {
		delta := must(c.log.Vote(c.cfg.Self, t.ballot, prdt.Span[prdt.Slot]{First: first, Last: t.voted}))
		c.disk.addOwnVote(delta.Votes[0])
	}
}

// release sends the votes and the promise that have been synced.
func (c *Core) release() {
	if b := c.disk.votesDue; b != (prdt.Ballot{}) {
		c.disk.votesDue = prdt.Ballot{}
		if b.Leader != c.cfg.Self {
			c.sendOwnVotes(c.peer(b.Leader), b)
		} else if c.leading != nil {
			c.leading.voteSynced = true
		}
	}
	for _, p := range c.peers {
		// A promise can be large, so it is repeated only when it seems lost.
		r := &p.report
		if b := r.Promised; r.Role == wire.Candidate && b == c.disk.synced && c.hears(p) && c.mayElect() &&
			(p.promised != b || c.now-p.promisedAt > c.cfg.ElectionTimeout/2) {
			p.promised, p.promisedAt = b, c.now
			promise, m := c.log.Promise(c.cfg.Self, b), c.to(p)
			m.Promises = promise.Promises
			m.Proposals = append(m.Proposals, promise.Proposals...)
			m.Votes = append(m.Votes, promise.Votes...)
		}
	}
}

func (c *Core) sendOwnVotes(p *peer, b prdt.Ballot) {
	m := c.to(p)
	m.Votes = c.log.AppendVotes(m.Votes, b, c.cfg.Self)
}

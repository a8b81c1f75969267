package core

import (
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// progress follows slots from their decision to the state machine and out of memory.
type progress struct {
	// membership is that of the first undecided slot.
	membership wire.Membership
	// former, if set, is the membership before it. Its members stay in contact until this
	// one has durably moved on, since they may hold the only proof that their epoch ended.
	former      *wire.Membership
	contactsDue bool
	// hint is what a peer in a later epoch has said of the members' addresses. It drops
	// nobody, for the same reason.
	hint *wire.Membership

	// held is the highest slot with a known proposal, and seen the decision at the last step.
	held, seen prdt.Slot
	// A leader's reads wait for the slots through announced and through early, so those
	// may be applied once they are decided.
	announced, early         prdt.Slot
	handed, applied, flushed prdt.Slot

	// retainedBytes covers the slots from the floor through seen,
	// and unappliedBytes those from applied through handed.
	retainedBytes, unappliedBytes int
	// The state machine has stood at waitingAt, with work to do, since waitingSince.
	waitingAt    prdt.Slot
	waitingSince Time
}

// decidesEarly reports whether a follower's vote and the leader's make a quorum.
func decidesEarly(voters prdt.Members) bool { return prdt.Majority(len(voters)) <= 2 }

// followDecision takes note of newly decided slots.
func (c *Core) followDecision() {
	p := &c.progress
	if c.leading != nil {
		p.announced = max(p.announced, c.log.Decided())
	}
	for p.seen < c.log.Decided() {
		p.seen++
		batch := c.log.Decision(p.seen).Value
		p.retainedBytes += batchSize(batch)
		if c.leading == nil && decidesEarly(c.log.Voters(p.membership.Epoch)) && slices.ContainsFunc(batch, c.isOwn) {
			p.early = p.seen
		}
		if next := batch.Next(); next != nil {
			c.enterEpoch(*next)
		}
	}
	if p.former != nil && c.disk.synced.Epoch >= c.epoch() {
		p.former, p.contactsDue = nil, true
	}
	if p.contactsDue {
		p.contactsDue, c.out.Contacts = false, p.contacts()
	}
	if p.hint != nil && p.hint.Epoch > c.epoch() {
		c.out.Contacts = keeping(*p.hint, p.contacts())
	}
	p.hint = nil
}

func (c *Core) isOwn(r wire.Request) bool { return r.Origin == c.cfg.Self && r.Boot == c.Boot() }

func (p *progress) contacts() *wire.Membership {
	return keeping(p.membership, p.former)
}

// keeping returns a membership to which the members of an earlier one, if any, still belong.
func keeping(contacts wire.Membership, earlier *wire.Membership) *wire.Membership {
	if earlier == nil {
		return &contacts
	}
	for _, peer := range earlier.Peers {
		if _, stays := contacts.Peer(peer.ID); !stays {
			contacts.Peers = append(slices.Clip(contacts.Peers), peer)
			contacts.Removed = slices.DeleteFunc(slices.Clone(contacts.Removed), func(m prdt.Member) bool { return m == peer.ID })
		}
	}
	return &contacts
}

// handOut gives the state machine the slots that it may apply.
func (c *Core) handOut() {
	p := &c.progress
	if p.applied == p.handed || p.applied != p.waitingAt {
		p.waitingAt, p.waitingSince = p.applied, c.now
	}
	for p.handed < min(p.seen, max(p.announced, p.early)) {
		p.handed++
		batch := c.log.Decision(p.handed).Value
		p.unappliedBytes += batchSize(batch)
		c.out.Apply = append(c.out.Apply, Decided{p.handed, batch})
	}
}

// trim drops the applied slots that no member will ask for again, and more past the limit.
func (c *Core) trim() {
	p := &c.progress
	needless, unwanted := p.applied, p.applied
	for _, member := range p.membership.Peers {
		if member.ID != c.cfg.Self {
			peer := c.peer(member.ID)
			r := &peer.report
			if needless = min(needless, max(r.Flushed, r.Recorded)); c.hears(peer) {
				unwanted = min(unwanted, r.Decided)
			}
		}
	}
	c.trimThrough(needless, 0)
	c.trimThrough(unwanted, c.cfg.Limits.RetainedBytes)
	c.trimThrough(p.applied, c.cfg.Limits.CatchUpBytes)
}

// trimThrough drops applied slots, no further than last, until the rest fit a limit.
func (c *Core) trimThrough(last prdt.Slot, limit int) {
	p, floor := &c.progress, c.log.Floor()
	if p.retainedBytes <= limit {
		return
	}
	// Trimming has a fixed cost, so it goes in strides.
	for floor < min(last, p.applied) && p.retainedBytes > limit-limit/16 {
		floor++
		p.retainedBytes -= batchSize(c.log.Decision(floor).Value)
	}
	c.log.Trim(floor)
}

// storeHangs reports a state machine that has had work and shown no progress for long.
func (c *Core) storeHangs() bool {
	p := &c.progress
	return p.applied < p.handed && p.applied == p.waitingAt && c.now-p.waitingSince > 3*c.cfg.ElectionTimeout
}

// Applied reports how far the state machine has applied, and how far that survives a crash.
func (c *Core) Applied(applied, flushed prdt.Slot) {
	p := &c.progress
	p.unappliedBytes -= c.bytes(p.applied, applied)
	p.applied, p.flushed = max(p.applied, applied), max(p.flushed, flushed)
}

// Restored reports that the state machine durably stands at a snapshot, ahead of all that it had applied.
func (c *Core) Restored(at prdt.Slot, membership wire.Membership) {
	p := &c.progress
	c.catchUp = catchUp{}
	c.log.Skip(at, configuration(membership))
	p.applied, p.flushed = at, at
	p.held, p.seen = max(p.held, at), max(p.seen, at)
	p.announced, p.handed = max(p.announced, at), max(p.handed, at)
	p.retainedBytes, p.unappliedBytes = c.bytes(at, p.seen), c.bytes(at, p.handed)
	if c.leading != nil {
		// The snapshot may hold slots of a ballot that this member has not heard of.
		c.resign(0)
	}
	if membership.Epoch > p.membership.Epoch {
		c.enterEpoch(membership)
	}
}

// bytes returns the size of the decided slots after one slot and through another.
func (c *Core) bytes(after, through prdt.Slot) int {
	size := 0
	for s := after + 1; s <= through; s++ {
		size += batchSize(c.log.Decision(s).Value)
	}
	return size
}

// Retired reports that this member has been removed and is no longer needed: one that
// stays has durably moved on to the epoch without it.
func (c *Core) Retired() bool {
	return slices.Contains(c.progress.membership.Removed, c.cfg.Self) &&
		slices.ContainsFunc(c.peers, func(p *peer) bool { return p.report.Promised.Epoch >= c.epoch() })
}

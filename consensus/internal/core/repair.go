package core

import (
	"time"

	"github.com/quorate-db/quorate/prdt"
)

// A promise binds only within its epoch. So a member that has forgotten its promises can vote again
// in a later one, provided that each epoch has one data folder to speak for the member.

// onlyLearns reports whether the present epoch belongs to another of this member's folders. It then
// takes no role, and so promises nothing, votes for nothing, grants no lease and sends no request.
func (c *Core) onlyLearns() bool {
	self, _ := c.progress.membership.Peer(c.cfg.Self)
	return c.cfg.Lost || c.epoch() < c.cfg.Since || self.Since > c.cfg.Since
}

// blank reports that the member has made no promise and knows of no slot, so it is of no history yet.
func (c *Core) blank() bool { return c.disk.promised == (prdt.Ballot{}) && c.progress.held == 0 }

// Listen keeps a blank member from elections for a while after Start.
func (c *Core) Listen(d time.Duration) {
	if c.blank() {
		c.election.grant.until += d
	}
}

// Withdraw has the member take no part until Named. It fails unless the member is blank.
func (c *Core) Withdraw() bool {
	if !c.blank() {
		return false
	}
	c.cfg.Lost = true
	return true
}

// Named reports that a decided stop has named this member's folder for an epoch. The member must
// not have had a connection since it lost its past, or since Withdraw.
func (c *Core) Named(since prdt.EpochNumber) {
	c.cfg.Since, c.cfg.Lost = since, false
	c.election.grant = grant{} // It has granted nothing, and need listen no longer.
	c.numberStarts()
}

// Repaired reports whether the member has synced a promise in an epoch that belongs to its data
// folder, or has never lost one. Until then the cluster cannot spare another member.
func (c *Core) Repaired() bool { return !c.cfg.Lost && c.disk.synced.Epoch >= c.cfg.Since }

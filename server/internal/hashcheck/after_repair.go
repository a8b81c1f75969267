package hashcheck

import (
	"context"
	"time"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/upkeep/pace"
)

const repairPoll = time.Second

// AfterRepairs compares the states when a member has been taken back, until ctx ends. If that was an
// old copy, it may have decided slots with a lagging member that others had decided otherwise.
func (c *Checker) AfterRepairs(ctx context.Context) {
	first := c.Log.Status().Membership
	compared := first.Repairs
	c.agreedIn.Store(uint64(first.Epoch))
	for pace.Sleep(ctx, repairPoll) {
		if s := c.Log.Status(); s.Leader == c.Log.ID() && s.Membership.Repairs > compared {
			compared = s.Membership.Repairs
			c.logFailure(ctx, c.compare(ctx, true))
		}
	}
}

// copies returns the members that were taken back since all last agreed.
func (c *Checker) copies(m consensus.Membership) (copies []consensus.MemberID) {
	for _, peer := range m.Peers {
		if uint64(peer.Since) > c.agreedIn.Load() {
			copies = append(copies, peer.ID)
		}
	}
	return copies
}

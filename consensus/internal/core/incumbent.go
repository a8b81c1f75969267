package core

import (
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// StandsAgain reports whether the leader of a ballot has left it only because its epoch has ended,
// and so is about to be elected in the next. It changes nothing, and no decision rests on it.
func (c *Core) StandsAgain(led prdt.Ballot) bool {
	if !c.voters().Has(led.Leader) || !c.hearsQuorum(anyReport) {
		return false
	}
	if led.Leader == c.cfg.Self {
		return c.epoch() > led.Epoch
	}
	p := c.peer(led.Leader)
	return c.hears(p) && max(c.epoch(), p.report.Epoch) > led.Epoch
}

// awaitsIncumbent reports whether this member has learned of a stop before the leader that proposed
// it, which will stand again. The wait is short: that leader learns of it too, or resigns for lack of a quorum.
func (c *Core) awaitsIncumbent() bool {
	return slices.ContainsFunc(c.peers, func(p *peer) bool {
		r := &p.report
		return r.Role == wire.Leader && r.Promised == c.disk.promised && r.Epoch+1 == c.epoch() && c.hears(p) && c.voters().Has(p.id)
	})
}

// Steadiest returns the voter that has been connected longest, of those that keep up with this
// leader, or zero. One that has just restarted is the least likely to stay.
func (c *Core) Steadiest() prdt.Member {
	const maxLag = 256 // slots
	var best *peer
	for _, p := range c.peers {
		r := &p.report
		keepsUp := max(r.Decided, c.log.Voted(c.disk.promised, p.id))+maxLag >= c.log.Decided()
		if c.hears(p) && c.voters().Has(p.id) && r.Eligible && keepsUp && (best == nil || p.connectedAt < best.connectedAt) {
			best = p
		}
	}
	if best == nil {
		return 0
	}
	return best.id
}

package core

import (
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// An old copy of a data folder has forgotten promises, and so has a journal that has lost its end.
// Nothing in the folder shows that. But each member tells its peers how far it has synced, and they
// tell it back with every heartbeat. It acts on no peer's word before such a heartbeat.

// maxStarts bounds the starts that a member remembers while some peer has not heard of its latest.
const maxStarts = 64

// past is what a member knows of its own starts.
type past struct {
	// starts is in order, and ends with the present one.
	starts []wire.Start
	// outdatedBy is a peer that knows more of them.
	outdatedBy prdt.Member
}

func (c *Core) thisStart() *wire.Start { return &c.past.starts[len(c.past.starts)-1] }

// recoverStarts takes up what the journal's last record says of this member and of its peers.
func (c *Core) recoverStarts(recorded []wire.Start) {
	var own []wire.Start
	for _, s := range recorded {
		if s.Member == c.cfg.Self {
			own = append(own, s)
		} else {
			c.peer(s.Member).start = s
		}
	}
	own = append(own, wire.Start{Member: c.cfg.Self, Boot: c.disk.next.Boot, ID: c.cfg.StartID})
	c.past.starts = own[max(0, len(own)-maxStarts):]
	c.numberStarts()
}

// numberStarts gives the starts the boot counts of the present folder, which may have been named since.
func (c *Core) numberStarts() {
	for i, s := range c.past.starts {
		c.past.starts[i].Boot = c.bootOf(s.Boot % bootsPerFolder)
	}
}

// appendStarts lists the starts for the next record, which counts itself.
func (c *Core) appendStarts(starts []wire.Start) []wire.Start {
	starts = append(starts, c.past.starts...)
	starts[len(starts)-1].Records++
	for _, p := range c.peers {
		if p.start.Boot != 0 && !slices.Contains(c.progress.membership.Removed, p.id) {
			starts = append(starts, p.start)
		}
	}
	return starts
}

// tellStart adds to a peer's message how far this member has synced.
func (c *Core) tellStart(p *peer) {
	m := &p.outbox
	if m.Start = *c.thisStart(); m.Beat != nil {
		m.Earlier, m.Known = c.past.starts[:len(c.past.starts)-1], p.start
	}
}

// accountsFor reports whether a member whose starts these are knows all that is known of it.
// What is before them cannot be judged.
func accountsFor(starts []wire.Start, known wire.Start) bool {
	return known.Boot < starts[0].Boot || slices.ContainsFunc(starts, func(s wire.Start) bool {
		return s.Boot == known.Boot && s.ID == known.ID && s.Records >= known.Records
	})
}

// noteStart takes note of how far a peer has synced, and reports whether its message counts. One of
// another start than the known one does only if it accounts for that. Else it is late or comes from
// an old copy, and the known start stays as the evidence.
func (p *peer) noteStart(m *wire.Message) bool {
	switch {
	case m.Start.Boot == 0: // The sender is of level 1.
	case m.Start.Boot == p.start.Boot && m.Start.ID == p.start.ID:
		p.start.Records = max(p.start.Records, m.Start.Records)
	case m.Beat != nil && accountsFor(append(slices.Clip(m.Earlier), m.Start), p.start):
		p.start = wire.Start{Member: p.id, Boot: m.Start.Boot, ID: m.Start.ID, Records: m.Start.Records}
	default:
		return false
	}
	return true
}

// checkOwnPast compares this member's starts with what a peer knows of them. A later folder's are
// not its business.
func (c *Core) checkOwnPast(p *peer, known wire.Start) {
	if known.Boot/bootsPerFolder == c.Boot()/bootsPerFolder && !accountsFor(c.past.starts, known) {
		c.past.outdatedBy = p.id
	}
	p.vouched = c.past.outdatedBy == 0
	p.knowsStart = known.Boot == c.Boot() && known.ID == c.cfg.StartID
}

// forgetStarts drops the earlier starts once every member knows the present one.
func (c *Core) forgetStarts() {
	unaware := func(m wire.Peer) bool { return m.ID != c.cfg.Self && !c.peer(m.ID).knowsStart }
	if starts := c.past.starts; len(starts) > 1 && c.epoch() != 0 && !slices.ContainsFunc(c.progress.membership.Peers, unaware) {
		c.past.starts = starts[len(starts)-1:]
	}
}

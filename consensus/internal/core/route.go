package core

import (
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// Deltas merge whoever brings them. So two members whose link is down talk through a third that
// hears both, and all else goes on as before. A message is relayed at most once.

// routing is what a member keeps in order to choose relays, and to be one.
type routing struct {
	// due says that the routes may be out of date.
	due bool
	// unheard is the members that this one does not hear on their own links.
	unheard wire.Seats
	// passing holds other members' messages until the next step.
	passing []Envelope
}

// reachable reports whether a message to the peer has somewhere to go.
func (p *peer) reachable() bool { return p.connected || p.via != nil }

// hearsDirectly reports whether a peer's own link works. A link is given up sooner than a leader is,
// so that the relay is there in time.
func (c *Core) hearsDirectly(p *peer) bool {
	return p.connected && c.now-p.heardDirectly < (c.detector.timeout+c.cfg.Heartbeat)/2
}

// route chooses a relay for each member that needs one.
func (c *Core) route() {
	r, members := &c.routing, c.progress.membership
	if !r.due && c.now < c.pulse.next || members.Level < wire.RelayLevel {
		r.due = false
		return
	}
	r.due, r.unheard = false, 0
	for seat, m := range members.Peers {
		if m.ID != c.cfg.Self && !c.hearsDirectly(c.peer(m.ID)) {
			r.unheard |= 1 << seat
		}
	}
	for _, p := range c.peers {
		if via := c.relayFor(p); via != p.via {
			p.via = via
			c.out.Relays = c.relays()
			if c.following != nil && c.following.leader == p {
				c.beginTenure() // What took the old way may be lost.
			}
		}
	}
}

func (c *Core) seat(id prdt.Member) int {
	return slices.IndexFunc(c.progress.membership.Peers, func(m wire.Peer) bool { return m.ID == id })
}

// misses reports whether a peer has said that it does not hear a member. If its report is too old
// or of another epoch, that is not known.
func (c *Core) misses(p *peer, id prdt.Member) (misses, known bool) {
	r := &p.report
	known = r.Epoch == c.epoch() && c.isCurrent(p)
	return known && r.Unheard.Has(c.seat(id)), known
}

// relayFor returns the member through which to reach a peer, or nil for the peer's own link.
func (c *Core) relayFor(p *peer) *peer {
	if c.seat(p.id) < 0 || c.seat(c.cfg.Self) < 0 {
		return nil
	}
	missesMe, heard := c.misses(p, c.cfg.Self)
	if c.hearsDirectly(p) && !missesMe {
		return nil
	}
	var able []*peer
	for _, via := range c.peers {
		if via != p && c.canRelay(via, p) {
			able = append(able, via)
		}
	}
	switch {
	case len(able) == 0:
		return nil
	case heard && slices.Contains(able, p.via):
		return p.via
	default: // Until the peer says whom it hears, each gets its turn.
		return able[int(c.now/c.cfg.Heartbeat)%len(able)]
	}
}

// canRelay goes by the reports. While an epoch changes they cannot be read, and a relay stays.
func (c *Core) canRelay(via, to *peer) bool {
	if c.seat(via.id) < 0 || !c.hearsDirectly(via) {
		return false
	}
	missesMe, known := c.misses(via, c.cfg.Self)
	missesPeer, _ := c.misses(via, to.id)
	missed, _ := c.misses(to, via.id)
	return (known || to.via == via) && !missesMe && !missesPeer && !missed
}

func (c *Core) relays() map[prdt.Member]prdt.Member {
	relays := map[prdt.Member]prdt.Member{}
	for _, p := range c.peers {
		if p.via != nil {
			relays[p.id] = p.via.id
		}
	}
	return relays
}

// pass takes a message that is meant for another member. It is no news to this one: a read's answer
// in it, for one, is to another's question.
func (c *Core) pass(from prdt.Member, m *wire.Message) {
	if to := m.Route.To; m.Route.From == from && slices.ContainsFunc(c.peers, func(p *peer) bool { return p.id == to && p.connected }) {
		c.routing.passing = append(c.routing.passing, Envelope{to, new(*m)})
	}
}

// post puts the step's messages into the output: one for each peer, and those that this member passes on.
func (c *Core) post() {
	for _, p := range c.peers {
		if p.pending && p.reachable() {
			c.tellStart(p)
			c.postTo(p)
		}
		p.pending = false
	}
	c.out.Send = append(c.out.Send, c.routing.passing...)
	c.routing.passing = nil
}

// postTo sends a heartbeat on the peer's own link too, which shows when that works again.
func (c *Core) postTo(p *peer) {
	m := &p.outbox
	if p.via == nil {
		c.out.Send = append(c.out.Send, Envelope{p.id, m})
		return
	}
	m.Route = &wire.Route{From: c.cfg.Self, To: p.id}
	c.out.Send = append(c.out.Send, Envelope{p.via.id, m})
	if m.Beat != nil && p.connected {
		c.out.Send = append(c.out.Send, Envelope{p.id, &wire.Message{Beat: m.Beat, Start: m.Start, Earlier: m.Earlier, Known: m.Known}})
	}
}

package core

import (
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// peer is what this member keeps about another, beside its heartbeats.
type peer struct {
	id          prdt.Member
	connected   bool
	connectedAt Time
	// alive is set by a new beat, and cleared when the connection closes.
	alive bool
	// report is that of its latest beat, at hand for each step.
	report wire.Report
	// heard is when a message of it last came, and heardDirectly when one did on its own link.
	heard, heardDirectly Time
	// What has happened since the last step.
	justConnected, spoke, spokeDirectly, beat bool
	// via is the member that relays to it, if one does.
	via *peer

	// start is the latest of its starts that this member knows of.
	start wire.Start
	// vouched says that this member has accounted for what the peer knows of it, and knowsStart
	// that this is its present start.
	vouched, knowsStart bool

	// want is the slot from which it has asked to be supplied.
	want prdt.Slot
	// promised is the ballot for which it was last sent our promise, at promisedAt.
	promised   prdt.Ballot
	promisedAt Time

	feed
	outbox  wire.Message
	pending bool
}

func (c *Core) peer(id prdt.Member) *peer {
	if i := slices.IndexFunc(c.peers, func(p *peer) bool { return p.id == id }); i >= 0 {
		return c.peers[i]
	}
	c.peers = append(c.peers, &peer{id: id})
	return c.peers[len(c.peers)-1]
}

// Connected reports that messages can be sent to a member.
func (c *Core) Connected(id prdt.Member) {
	p := c.peer(id)
	p.connected, p.justConnected, c.routing.due = true, true, true
}

// Disconnected reports a closed connection. Without a relay, it counts as losing that member at once.
func (c *Core) Disconnected(id prdt.Member) {
	p := c.peer(id)
	p.connected, p.alive, c.routing.due = false, p.alive && p.via != nil, true
}

// Receive takes a message from a member's link. The core keeps the requests' data and batches in it.
func (c *Core) Receive(from prdt.Member, m *wire.Message) {
	p := c.peer(from)
	p.spokeDirectly = true
	switch {
	case m.Route == nil:
		c.receive(p, m)
	case m.Route.To == c.cfg.Self:
		c.receive(c.peer(m.Route.From), m)
	default:
		c.pass(from, m)
	}
}

func (c *Core) receive(p *peer, m *wire.Message) {
	if m.Beat != nil {
		c.checkOwnPast(p, m.Known)
	}
	if !p.noteStart(m) || !p.vouched {
		return
	}
	p.spoke = true
	if m.Beat != nil && m.Beat.Member == p.id && c.beats.MergeBeat(*m.Beat) {
		p.report, p.alive, p.beat, c.routing.due = m.Beat.State, true, true, true
	}
	if m.Ack != nil && c.leading != nil && m.Ack.Ballot == c.leading.ballot {
		c.beats.MergeAck(*m.Ack)
		c.leading.acknowledged = true
	}
	c.learn(m.Delta)
	if c.leading != nil {
		c.leading.enqueueForwarded(m.Requests, c.cfg.Limits)
		if m.Question != nil {
			c.question(p.id, *m.Question)
		}
	}
	for _, answer := range m.Answers {
		c.answered(answer)
	}
	if m.Want != 0 {
		p.want = m.Want
	}
	if m.Supplied {
		c.catchUp.supplied = true
	}
	if m.Contacts != nil {
		c.progress.hint = m.Contacts
	}
}

// notePeers puts a time to what the peers did since the last step.
func (c *Core) notePeers() {
	for _, p := range c.peers {
		if p.justConnected {
			p.connectedAt, p.promised, c.pulse.due = c.now, prdt.Ballot{}, true
			p.heardDirectly = c.now
		}
		if p.spokeDirectly {
			c.noteDelay(c.now - p.heardDirectly - c.cfg.Heartbeat)
			p.heardDirectly = c.now
		}
		if p.spoke {
			p.heard = c.now
		}
		if p.beat && c.following != nil && c.following.leader == p {
			c.following.ackDue = true
		}
		p.justConnected, p.spoke, p.spokeDirectly, p.beat = false, false, false, false
	}
}

// to returns the message that this step will send to a peer.
func (c *Core) to(p *peer) *wire.Message {
	if m := &p.outbox; !p.pending {
		clear(m.Proposals)
		clear(m.Requests)
		*m = wire.Message{
			Delta:    wire.Delta{LogDelta: prdt.LogDelta[wire.Batch]{Proposals: m.Proposals[:0], Votes: m.Votes[:0]}},
			Requests: m.Requests[:0], Answers: m.Answers[:0],
		}
		p.pending = true
	}
	return &p.outbox
}

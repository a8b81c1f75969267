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
	heard Time
	// What has happened since the last step.
	justConnected, spoke, beat bool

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
	p.connected, p.justConnected = true, true
}

// Disconnected reports a closed connection. It counts as losing that member at once.
func (c *Core) Disconnected(id prdt.Member) {
	p := c.peer(id)
	p.connected, p.alive = false, false
}

// Receive merges a message. The core keeps the requests' data and batches in it.
func (c *Core) Receive(from prdt.Member, m *wire.Message) {
	p := c.peer(from)
	p.spoke = true
	if m.Beat != nil && m.Beat.Member == from && c.beats.MergeBeat(*m.Beat) {
		p.alive, p.beat = true, true
	}
	if m.Ack != nil && c.leading != nil && m.Ack.Ballot == c.leading.ballot {
		c.beats.MergeAck(*m.Ack)
		c.leading.acknowledged = true
	}
	c.learn(m.Delta)
	if c.leading != nil {
		c.leading.enqueueForwarded(m.Requests, c.cfg.Limits)
		if m.Question != nil {
			c.question(from, *m.Question)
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
		}
		if p.spoke {
			p.heard = c.now
		}
		if p.beat && c.following != nil && c.following.leader == p {
			c.following.ackDue = true
		}
		p.justConnected, p.spoke, p.beat = false, false, false
	}
}

// hears reports whether a peer counts as alive, so that its report can be acted on.
func (c *Core) hears(p *peer) bool {
	return p.connected && p.alive && c.now-p.heard < c.cfg.ElectionTimeout
}

func (c *Core) report(p *peer) wire.Report { return c.beats.Latest(p.id).State }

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

// post puts the step's messages into the output, one for each peer.
func (c *Core) post() {
	for _, p := range c.peers {
		if p.pending && p.connected {
			c.out.Send = append(c.out.Send, Envelope{p.id, &p.outbox})
		}
		p.pending = false
	}
}

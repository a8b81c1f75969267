package budget

import (
	"context"
	"time"
)

// A Claim is one answer's share of the memory. It is an mvcc.Room. One goroutine owns it, until
// Release or Last; the bytes are free once all that was sent under it has left too.
type Claim struct {
	answers *Answers
	call    context.Context

	// These belong to the owner:
	client           *client // looked up once the answer is more than Small
	granted, awaited int64

	// Guarded by answers.mu:
	lane    *lane
	bytes   int64
	users   int       // the owner, the transport for each message, and a Relay for each that it has yet to write
	sending int64     // the bytes of the messages that the transport holds
	sent    time.Time // since when it has held any
}

// Claim returns an empty claim for the answer to a call.
func (a *Answers) Claim(call context.Context) *Claim {
	return &Claim{answers: a, call: call, granted: int64(Small), users: 1}
}

// Empty reports whether the claim has never been more than Small, and so needs no Release.
func (c *Claim) Empty() bool { return c == nil || c.client == nil }

// cost is what an answer of a weight takes on its way to the claim's client.
func (c *Claim) cost(weight int64) int64 {
	if c.client == nil {
		c.client = c.answers.clientOf(c.call)
	}
	if c.client.relay != nil {
		return relayFactor * weight
	}
	return weight
}

// Fits implements mvcc.Room. It grows in steps, and never past one who waits.
func (c *Claim) Fits(weight int64) bool {
	if weight <= c.granted {
		return true
	}
	a := c.answers
	if weight += weight / 4; c.cost(weight) > a.largestBytes {
		return false
	}
	bytes := c.cost(weight)
	l := a.laneFor(bytes)
	a.mu.Lock()
	defer a.mu.Unlock()
	if l.queue.Len() > 0 || !l.admits(c, bytes) {
		return false
	}
	c.leave()
	l.enter(c, bytes)
	c.granted = weight
	return true
}

// Await gives up what the claim has, and waits its turn for room for a weight. It refuses one
// that is past the largest. If the answer has outgrown an earlier wait, the room is doubled, so
// that a busy writer cannot keep a reader waiting for ever.
func (c *Claim) Await(weight int64) error {
	if weight <= int64(Small) && c.Empty() {
		return nil
	}
	most := c.answers.largestBytes / c.cost(1)
	if weight > most || c.awaited >= most {
		return c.answers.errTooLarge()
	}
	return c.AwaitAny(min(max(weight+weight/16, 2*c.awaited), most))
}

// AwaitAny is Await for an answer that cannot be refused or asked for in parts.
func (c *Claim) AwaitAny(weight int64) error {
	a := c.answers
	t := &turn{c, c.cost(weight), make(chan struct{})}
	l := a.laneFor(t.bytes)
	a.mu.Lock()
	c.leave()
	place := l.queue.PushBack(t)
	l.advance()
	a.mu.Unlock()

	c.granted, c.awaited = weight, weight
	look := time.NewTicker(patience / 10)
	defer look.Stop()
	for {
		select {
		case <-t.come:
			return nil
		case <-look.C:
			a.evictStalled(l, t)
		case <-c.call.Done():
			a.mu.Lock()
			defer a.mu.Unlock()
			l.queue.Remove(place)
			l.advance()
			return c.call.Err()
		}
	}
}

// Release ends the owner's part. It does nothing to a nil claim.
func (c *Claim) Release() {
	if c.Empty() {
		return
	}
	c.answers.mu.Lock()
	defer c.answers.mu.Unlock()
	c.drop()
	// Only the encoding is left, unless a relay is about to decode it again.
	if l := c.lane; l != nil && c.client.relay == nil && c.sending < c.bytes {
		l.used, c.bytes = l.used-c.bytes+c.sending, c.sending
		l.advance()
	}
}

// vacate frees the bytes, whoever still uses them.
func (c *Claim) vacate() {
	c.answers.mu.Lock()
	defer c.answers.mu.Unlock()
	c.leave()
}

// The methods below need answers.mu.

func (c *Claim) drop() {
	if c.users--; c.users == 0 {
		c.leave()
	}
}

func (c *Claim) leave() {
	if l := c.lane; l != nil {
		delete(l.holders, c)
		l.used, c.lane, c.bytes = l.used-c.bytes, nil, 0
		l.advance()
	}
}

func (c *Claim) stalled() bool {
	if relay := c.client.relay; relay != nil {
		return relay.stalled()
	}
	return c.sending > 0 && time.Since(c.sent) > patience && time.Since(c.client.moved[c.lane]) > patience
}

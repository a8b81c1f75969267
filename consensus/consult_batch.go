package consensus

import (
	"sync"
	"time"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// A question leaves at once while fewer than consultWindow batches are unanswered. Otherwise it
// joins a batch, which leaves with the next answer, when it is full, or after consultDelay. So
// a busy member sends few messages, and a distant one does not wait for a round trip.
const (
	consultWindow = 2
	consultDelay  = 500 * time.Microsecond
	// A batch is full at either of these. The count keeps tiny items within what a decoder allows.
	consultBytes, consultItems = 16 << 10, 128
)

// consultation is a batch of this member's questions for one leader.
type consultation struct {
	to        MemberID
	questions [][]byte
	bytes     int
	sentAt    time.Duration
	// answers may be read once closed is. It stays empty if the batch was given up.
	answers [][]byte
	closed  chan struct{}
}

// consulting sends this member's questions in batches, and matches the answers to them.
type consulting struct {
	self MemberID
	boot prdt.Boot
	post func(to MemberID, m *wire.Message)

	mu         sync.Mutex
	filling    *consultation
	timer      *time.Timer // sends filling
	last       wire.Sequence
	unanswered map[wire.Sequence]*consultation
}

func newConsulting(self MemberID, boot prdt.Boot, post func(MemberID, *wire.Message)) *consulting {
	c := &consulting{self: self, boot: boot, post: post, unanswered: map[wire.Sequence]*consultation{}}
	c.timer = time.AfterFunc(consultDelay, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.send()
	})
	return c
}

// add returns a question's batch and its place there, or nil if too many batches are unanswered.
func (c *consulting) add(to MemberID, question []byte) (batch *consultation, index int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.filling != nil && c.filling.to != to {
		c.send()
	}
	if c.filling == nil {
		if len(c.unanswered) >= maxConsultations {
			return nil, 0
		}
		c.filling = &consultation{to: to, closed: make(chan struct{})}
	}
	batch, index = c.filling, len(c.filling.questions)
	batch.questions, batch.bytes = append(batch.questions, question), batch.bytes+len(question)
	switch {
	case len(c.unanswered) < consultWindow || batch.bytes >= consultBytes || len(batch.questions) == consultItems:
		c.send()
	case index == 0:
		c.timer.Reset(consultDelay)
	}
	return batch, index
}

// send sends the batch that is being filled, if there is one. It needs mu.
func (c *consulting) send() {
	batch := c.filling
	if batch == nil {
		return
	}
	c.timer.Stop()
	c.last++
	c.filling, c.unanswered[c.last], batch.sentAt = nil, batch, now()
	c.post(batch.to, &wire.Message{Consult: &wire.Consultation{Asker: c.self, Boot: c.boot, Sequence: c.last, Items: batch.questions}})
}

func (c *consulting) answered(reply *wire.Consultation) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if batch := c.unanswered[reply.Sequence]; batch != nil && reply.Asker == c.self && reply.Boot == c.boot {
		delete(c.unanswered, reply.Sequence)
		batch.answers = reply.Items
		close(batch.closed)
		c.send()
	}
}

// giveUp closes the batches that were sent before a time, so that their questions are asked again.
func (c *consulting) giveUp(before time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for sequence, batch := range c.unanswered {
		if batch.sentAt < before {
			delete(c.unanswered, sequence)
			close(batch.closed)
		}
	}
}

// setBoot is for a member whose data folder has just been named. It has asked nothing before.
func (c *consulting) setBoot(boot prdt.Boot) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.boot = boot
}

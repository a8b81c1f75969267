package budget

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/server/internal/edge/transport"
)

// strideBytes is how much a client must take to count as having moved.
const strideBytes = 64 << 10

// Last returns what a handler answers in the place of a message. It takes the place of Release.
func (c *Claim) Last(message proto.Message) any {
	if c.Empty() {
		return message
	}
	return last{message, c}
}

type last struct {
	proto.Message
	claim *Claim
}

func (l last) Encode() (transport.Encoded, transport.Tracker, error) {
	defer l.claim.Release()
	data, err := proto.Marshal(l.Message)
	if err != nil {
		return nil, nil, err
	}
	return l.claim.Part(transport.Encoded{data}).Encode()
}

// Part returns what a stream sends in the place of an encoded message. The claim must not be Empty.
func (c *Claim) Part(pieces transport.Encoded) transport.Tracked { return part{pieces, c} }

type part struct {
	pieces transport.Encoded
	claim  *Claim
}

func (p part) Encode() (transport.Encoded, transport.Tracker, error) {
	c := p.claim
	d := &delivery{claim: c}
	for _, piece := range p.pieces {
		d.bytes += int64(len(piece))
	}
	if relay := c.client.relay; relay != nil && d.bytes >= strideBytes {
		relay.adopt(c)
	}
	c.answers.mu.Lock()
	defer c.answers.mu.Unlock()
	if c.sending == 0 {
		c.sent = time.Now()
	}
	c.users, c.sending = c.users+1, c.sending+d.bytes
	return p.pieces, d, nil
}

// delivery is a message that the transport holds.
type delivery struct {
	claim *Claim
	bytes int64
	// taken is what the client has taken of the present stride.
	taken int
}

func (d *delivery) Taken(bytes int) {
	if d.taken += bytes; d.taken >= strideBytes {
		c := d.claim
		c.answers.mu.Lock()
		defer c.answers.mu.Unlock()
		c.client.move(c.lane)
		d.taken = 0
	}
}

func (d *delivery) Done() {
	c := d.claim
	c.answers.mu.Lock()
	defer c.answers.mu.Unlock()
	c.client.move(c.lane)
	c.sending -= d.bytes
	c.drop()
}

package budget

import (
	"context"
	"runtime"
	"slices"
	"time"

	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"
)

// gRPC takes a message at once and keeps it for as long as the client does not read. All that it
// tells of that is when it frees each buffer. So empty buffers go between a message's pieces, as
// marks whose freeing shows how far the client has come.

// strideBytes is the distance between marks.
const strideBytes = 64 << 10

// markBytes has enough capacity for gRPC to hand it back.
var markBytes = make([]byte, 0, 4<<10)

// last and part are messages for Codec.
type (
	last struct {
		proto.Message
		claim *Claim
	}
	part struct {
		pieces [][]byte
		claim  *Claim
	}
)

// Last returns what a handler gives gRPC in the place of a message. It takes the place of Release.
func (c *Claim) Last(message proto.Message) any {
	if c.Empty() {
		return message
	}
	return last{message, c}
}

// Part returns what a stream sends in the place of an encoded message, whose pieces never change.
// The claim must not be Empty.
func (c *Claim) Part(pieces [][]byte) any { return part{pieces, c} }

// Codec returns a codec that also sends what Last and Part return, and knows an Intake's refusal.
func Codec(inner encoding.CodecV2) encoding.CodecV2 { return codec{inner} }

type codec struct{ encoding.CodecV2 }

func (c codec) Marshal(message any) (mem.BufferSlice, error) {
	switch m := message.(type) {
	case last:
		defer m.claim.Release()
		data, err := proto.Marshal(m.Message)
		if err != nil {
			return nil, err
		}
		return m.claim.deliver([][]byte{data}), nil
	case part:
		return m.claim.deliver(m.pieces), nil
	default:
		return c.CodecV2.Marshal(message)
	}
}

func (c codec) Unmarshal(data mem.BufferSlice, message any) error {
	if isRefusal(data) {
		return errRefused
	}
	return c.CodecV2.Unmarshal(data, message)
}

// delivery is a message that gRPC holds. It is guarded by answers.mu.
type delivery struct {
	claim  *Claim
	bytes  int64
	marks  int // that are still to be freed; 0 once the delivery is over
	unhook func() bool
}

// marker is the pool of a delivery's marks. Only they point to it.
type marker struct {
	mem.NopBufferPool
	*delivery
}

func (c *Claim) deliver(pieces [][]byte) mem.BufferSlice {
	d := &delivery{claim: c}
	pool := &marker{delivery: d}
	var buffers mem.BufferSlice
	mark := func() { buffers, d.marks = append(buffers, mem.NewBuffer(&markBytes, pool)), d.marks+1 }
	for _, piece := range pieces {
		for stride := range slices.Chunk(piece, strideBytes) {
			if d.bytes >= int64(d.marks+1)*strideBytes {
				mark()
			}
			buffers, d.bytes = append(buffers, mem.SliceBuffer(stride)), d.bytes+int64(len(stride))
		}
	}
	mark()
	if relay := c.client.relay; relay != nil && d.bytes >= strideBytes {
		relay.adopt(c)
	}

	c.answers.mu.Lock()
	defer c.answers.mu.Unlock()
	if c.sending == 0 {
		c.sent = time.Now()
	}
	c.users, c.sending = c.users+1, c.sending+d.bytes
	// gRPC frees nothing when a connection ends, or when a call ends just as its answer is queued.
	d.unhook = context.AfterFunc(c.client.connected, d.abandon)
	runtime.AddCleanup(pool, (*delivery).abandon, d)
	return buffers
}

// Put implements mem.BufferPool.
func (m *marker) Put(*[]byte) { m.pass(false) }

func (d *delivery) abandon() { d.pass(true) }

// pass counts off the next mark, or all.
func (d *delivery) pass(all bool) {
	c := d.claim
	c.answers.mu.Lock()
	defer c.answers.mu.Unlock()
	if d.marks == 0 {
		return
	}
	c.client.move(c.lane)
	if d.marks--; all || d.marks == 0 {
		d.marks, c.sending = 0, c.sending-d.bytes
		d.unhook()
		c.drop()
	}
}

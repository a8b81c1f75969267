package transport

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"google.golang.org/grpc/status"
)

const (
	// queueBytes is how much of a stream's answers may wait before its handler does.
	queueBytes = 64 << 10
	// maxStatusBytes cuts an error's text, which may quote a request, so that it fits one frame.
	maxStatusBytes = 2 << 10

	frameHeaderBytes = 9
)

// outbox is what a call has yet to send.
type outbox struct {
	queue  []message
	first  [1]message // spares a unary call an allocation
	head   int        // of queue
	queued int        // bytes
	// window is how much data the client will take. Its settings can make that negative.
	window int64
	// begun says that the headers are sent.
	begun bool
	// finished says that outcome follows the queue.
	finished bool
	outcome  *status.Status
	// inLine says that the call is in the sender's line, between these.
	inLine        bool
	before, after *call
	taken         chan struct{}
}

// SendMsg implements grpc.ServerStream. It takes a proto.Message, an Encoded or a Tracked.
func (k *call) SendMsg(response any) error {
	m, err := k.encode(response)
	if err != nil {
		return err
	}
	c := k.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	for k.queued >= queueBytes || k.queued > 0 && c.holdsTooMuch(1) || k.closed || k.finished {
		if err := k.await(k.taken); err != nil {
			m.release()
			return err
		}
	}
	k.enqueue(m)
	c.writeSoon()
	return nil
}

// The methods below need conn.mu.

func (k *call) enqueue(m message) {
	if k.closed {
		m.release()
		return
	}
	if k.head > len(k.queue)/2 && len(k.queue) == cap(k.queue) {
		kept := copy(k.queue, k.queue[k.head:])
		clear(k.queue[kept:])
		k.queue, k.head = k.queue[:kept], 0
	}
	k.queue = append(k.queue, m)
	k.count(m.left)
	k.conn.countUnread(m.weight())
	k.joinLine()
}

func (k *call) count(bytes int) {
	k.queued += bytes
	k.conn.allQueued += bytes
}

// finish sets the call's outcome, unless it has one.
func (k *call) finish(err error) {
	if !k.finished {
		k.finished, k.outcome = true, statusOf(err)
		k.cancel()
		k.joinLine()
	}
}

// widen changes the window, and reports whether it is still a valid one.
func (k *call) widen(bytes int64) bool {
	k.window += bytes
	k.joinLine()
	return k.window <= math.MaxInt32
}

// joinLine gets the call a turn, if it has something that its own window lets it send. An outcome
// needs no window, so it does not stand behind others' data.
func (k *call) joinLine() {
	switch {
	case k.closed || k.inLine:
	case k.queued > 0 && k.window > 0:
		k.conn.line.push(k)
	case k.queued == 0 && k.finished:
		k.sendOutcome()
	}
}

// takeTurn sends one frame of data, with as many messages as fit.
func (k *call) takeTurn() {
	c := k.conn
	c.line.remove(k)
	if size := int(min(int64(k.queued), k.window, c.window, frameBytes)); size > 0 {
		if !k.begun {
			k.begin()
			c.sendHeaders(k.id, false)
		}
		c.out = c.out.withRoom(frameHeaderBytes + max(size, min(k.queued, writeBytes-c.out.len())))
		out := appendFrameHeader(c.out.bytes, size, http2.FrameData, 0, k.id)
		for room := size; room > 0; {
			m := &k.queue[k.head]
			n := min(room, m.left)
			if out, room = m.moveTo(out, n), room-n; m.left == 0 {
				c.letGo(m)
				k.head++
			}
		}
		c.out.bytes, c.window, k.window = out, c.window-int64(size), k.window-int64(size)
		k.count(-size)
		c.sentData(size)
		if k.queued == 0 {
			k.queue, k.head = k.queue[:0], 0
		}
		signal(k.taken)
	}
	k.joinLine()
}

func (k *call) begin() {
	k.begun = true
	k.conn.addHeader(":status", strconv.Itoa(k.httpStatus))
	k.conn.addHeader("content-type", k.contentType)
	if k.compressor != nil {
		k.conn.addHeader("grpc-encoding", k.compressor.Name())
	}
}

func (k *call) sendOutcome() {
	c := k.conn
	if !k.begun {
		k.begin()
	}
	c.addHeader("grpc-status", strconv.Itoa(int(k.outcome.Code())))
	if text := k.outcome.Message(); text != "" {
		c.addHeader("grpc-message", percentEncode(text[:min(len(text), maxStatusBytes)]))
	}
	c.sendHeaders(k.id, true)
	if !k.ended {
		_ = c.control.WriteRSTStream(k.id, http2.ErrCodeNo)
	}
	k.close()
}

func (k *call) dropAnswers() {
	k.conn.line.remove(k)
	for i := k.head; i < len(k.queue); i++ {
		k.conn.letGo(&k.queue[i])
	}
	k.queue, k.head = nil, 0
	k.count(-k.queued)
}

func (c *conn) addHeader(name, value string) {
	_ = c.encoder.WriteField(hpack.HeaderField{Name: name, Value: value}) // It goes to memory.
}

// sendHeaders sends those that were added, which must fit one frame.
func (c *conn) sendHeaders(id streamID, last bool) {
	flags := http2.FlagHeadersEndHeaders
	if last {
		flags |= http2.FlagHeadersEndStream
	}
	c.out = c.out.withRoom(frameHeaderBytes + c.block.Len())
	c.out.bytes = append(appendFrameHeader(c.out.bytes, c.block.Len(), http2.FrameHeaders, flags, id), c.block.Bytes()...)
	c.block.Reset()
	c.sentData(0)
}

func appendFrameHeader(out []byte, size int, kind http2.FrameType, flags http2.Flags, id streamID) []byte {
	return append(out, byte(size>>16), byte(size>>8), byte(size), byte(kind), byte(flags), byte(id>>24), byte(id>>16), byte(id>>8), byte(id))
}

func percentEncode(text string) string {
	var encoded strings.Builder
	for _, b := range []byte(strings.ToValidUTF8(text, "\uFFFD")) {
		if b < ' ' || b > '~' || b == '%' {
			fmt.Fprintf(&encoded, "%%%02X", b)
		} else {
			encoded.WriteByte(b)
		}
	}
	return encoded.String()
}

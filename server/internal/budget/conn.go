package budget

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"sync/atomic"

	"golang.org/x/net/http2"
	"google.golang.org/grpc/mem"
)

const (
	frameHeaderBytes = 9
	// prefixBytes come before each gRPC message: a flag and its length.
	prefixBytes = 5
	// headBytes is as much of a frame as is ever looked at or changed.
	headBytes = frameHeaderBytes + prefixBytes + 1
	// freeRequestBytes is what a request may have and not count.
	freeRequestBytes = 16 << 10
	// recentStreams is how many of a connection's newest streams are remembered.
	recentStreams = 1 << 15
)

// conn is a gRPC connection that reads the head of each frame on its way to gRPC. The first
// bytes of a call tell the size of its request. If the intake has no room for that, they become
// a message of one zero byte, which is no protobuf. gRPC then ends the call, and drops the rest.
type conn struct {
	net.Conn
	intake   *Intake
	addr     clientAddr
	end      context.CancelFunc
	arriving atomic.Int32 // requests that the intake counts

	// These belong to Read:
	pass   int // bytes until the next frame begins
	head   [headBytes]byte
	held   int    // bytes in head of a frame that a read has cut short
	ready  []byte // of head, inspected and not yet returned
	newest uint32
	silent [recentStreams / 64]uint64 // a bit for each stream that has sent no data yet
}

func newConn(inner net.Conn, intake *Intake) *conn {
	c := &conn{Conn: inner, intake: intake, pass: len(http2.ClientPreface)}
	who := &client{name: inner.RemoteAddr().String(), hangUp: func() { c.Close() }}
	who.connected, c.end = context.WithCancel(context.Background())
	c.addr = clientAddr{inner.LocalAddr(), who, inner.LocalAddr().Network() == relayNetwork}
	return c
}

func (c *conn) LocalAddr() net.Addr { return &c.addr }

func (c *conn) Close() error {
	c.end()
	if c.arriving.Load() > 0 {
		c.intake.forget(c)
	}
	return c.Conn.Close()
}

func (c *conn) Read(p []byte) (int, error) {
	if c.held == 0 && len(c.ready) == 0 {
		n, err := c.Conn.Read(p)
		if n = c.scan(p[:n]); n > 0 || c.held == 0 || err != nil {
			return n, err
		}
	}
	if err := c.completeHead(); err != nil {
		return 0, err
	}
	n := copy(p, c.ready)
	c.ready = c.ready[n:]
	return n, nil
}

// scan inspects the frames that begin in data, and returns how much of it may go on to gRPC.
func (c *conn) scan(data []byte) int {
	for at := c.pass; ; {
		if at >= len(data) {
			c.pass = at - len(data)
			return len(data)
		}
		frame := data[at:]
		if len(frame) < headSize(frame) {
			c.held = copy(c.head[:], frame)
			return at
		}
		at += c.inspect(frame)
	}
}

// completeHead reads the rest of a head that was held back, if there is one.
func (c *conn) completeHead() error {
	for c.held > 0 {
		head := c.head[:headSize(c.head[:c.held])]
		if c.held == len(head) {
			c.pass, c.ready, c.held = c.inspect(head)-len(head), head, 0
			break
		}
		n, err := io.ReadFull(c.Conn, head[c.held:])
		if c.held += n; err != nil {
			return err
		}
	}
	return nil
}

func payloadSize(frame []byte) int { return int(frame[0])<<16 | int(frame[1])<<8 | int(frame[2]) }

// headSize is how much of a frame inspect needs, as far as its start tells.
func headSize(start []byte) int {
	if len(start) < frameHeaderBytes {
		return frameHeaderBytes
	}
	return min(headBytes, frameHeaderBytes+payloadSize(start))
}

// inspect takes at least a frame's head, and returns the size of the whole frame.
func (c *conn) inspect(frame []byte) int {
	size, kind, flags := payloadSize(frame), http2.FrameType(frame[3]), http2.Flags(frame[4])
	id := arrivalID{c, binary.BigEndian.Uint32(frame[5:]) &^ (1 << 31)}
	word, bit := &c.silent[id.stream/2%recentStreams/64], uint64(1)<<(id.stream/2%64)
	switch {
	case id.stream%2 == 0: // No call has such a stream.
	case kind == http2.FrameHeaders && id.stream > c.newest:
		c.newest, *word = id.stream, *word|bit
	case kind == http2.FrameData && size > 0 && *word&bit != 0 && c.newest-id.stream < 2*recentStreams:
		if *word &^= bit; size > prefixBytes && flags&(http2.FlagDataPadded|http2.FlagDataEndStream) == 0 {
			c.admit(id, frame[frameHeaderBytes:headBytes], size)
		}
	case c.arriving.Load() == 0:
	case kind == http2.FrameData:
		c.intake.receive(id, int64(size), flags.Has(http2.FlagDataEndStream))
	case kind == http2.FrameRSTStream:
		c.intake.receive(id, 0, true)
	}
	return frameHeaderBytes + size
}

// admit takes the start of a call's first message, whose frame has so many bytes.
func (c *conn) admit(id arrivalID, start []byte, frameBytes int) {
	bytes := int64(binary.BigEndian.Uint32(start[1:]))
	missing := bytes + prefixBytes - int64(frameBytes)
	if bytes > freeRequestBytes && bytes <= c.intake.largest && missing > 0 && !c.intake.begin(id, bytes, missing) {
		copy(start, []byte{0, 0, 0, 0, 1, 0})
	}
}

func isRefusal(message mem.BufferSlice) bool {
	return len(message) == 1 && string(message[0].ReadOnlyData()) == "\x00"
}

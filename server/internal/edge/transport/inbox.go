package transport

import (
	"encoding/binary"
	"io"

	"golang.org/x/net/http2"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// prefixBytes come before each message: whether it is compressed, and its length.
const prefixBytes = 5

// inbox is what a call has received, and its handler has not read.
type inbox struct {
	data *buffer
	read int // of data
	// whole is the size of the first unread message with its prefix, once all of it has come.
	whole int
	// failure is what the handler reads in the place of that message.
	failure error
	// ended says that the client has no more to send.
	ended bool
	// unreplenished is what the client has used of the stream's window.
	unreplenished int
	counted       bool // by the intake
	arrived       chan struct{}

	// request is a unary call's. It belongs to the handler.
	request received
}

// received is a message with its prefix, or why there is none.
type received struct {
	data *buffer
	err  error
}

// RecvMsg implements grpc.ServerStream.
func (k *call) RecvMsg(request any) error { return k.decode(k.awaitRequest(), request) }

func (k *call) awaitRequest() received {
	c := k.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	for !k.readable() || k.closed {
		if err := k.await(k.arrived); err != nil {
			return received{err: err}
		}
	}
	next := k.takeRequest()
	if k.examine() {
		c.writeSoon()
	}
	return next
}

// The methods below need conn.mu.

// receive takes the data of a frame that used so much of the window. It returns the call if its
// handler is to begin now.
func (k *call) receive(data []byte, used int, last bool) (ready *call, err error) {
	unary := k.method.stream == nil
	if k.unreplenished += used; k.ended {
		return nil, http2.StreamError{StreamID: k.id, Code: http2.ErrCodeStreamClosed}
	} else if k.unreplenished > streamWindow {
		return nil, http2.StreamError{StreamID: k.id, Code: http2.ErrCodeFlowControl}
	}
	if k.ended = last; k.failure != nil || k.finished || unary && k.started {
		return nil, nil
	}
	if len(data) > 0 {
		k.makeRoom(len(data))
		k.data.bytes = append(k.data.bytes, data...)
	}
	if k.examine(); k.readable() {
		signal(k.arrived)
	}
	if k.started || unary && !k.readable() {
		return nil, nil
	}
	return k.start(), nil
}

func (k *call) start() *call {
	k.started = true
	k.conn.handlers.Add(1)
	if k.method.stream == nil {
		k.request = k.takeRequest()
		k.dropRequests()
		k.conn.running++
	} else {
		k.conn.streaming++
	}
	return k
}

func (k *call) readable() bool { return k.whole > 0 || k.failure != nil || k.ended }

func (k *call) unread() []byte {
	if k.data == nil {
		return nil
	}
	return k.data.bytes[k.read:]
}

func (k *call) makeRoom(more int) {
	if b := k.data; k.read > 0 && cap(b.bytes)-len(b.bytes) < more {
		b.bytes, k.read = b.bytes[:copy(b.bytes, k.unread())], 0
	}
	k.data = k.data.withRoom(more)
}

// examine looks at the first unread message. While that is not whole, the client must be able to
// send more. It reports whether it has queued a frame that says so.
func (k *call) examine() (replenished bool) {
	if unread := k.unread(); k.whole == 0 && len(unread) >= prefixBytes {
		cfg, intake := &k.conn.server.cfg, &k.conn.server.intake
		size := int(binary.BigEndian.Uint32(unread[1:]))
		switch missing := prefixBytes + size - len(unread); {
		case size > cfg.MaxMessageBytes:
			k.fail(status.Errorf(codes.ResourceExhausted, "grpc: received message larger than max (%d vs. %d)", size, cfg.MaxMessageBytes))
		case missing <= 0:
			k.whole = prefixBytes + size
			intake.end(k)
		case size <= freeRequestBytes:
		case intake.admit(k, size):
			k.makeRoom(missing)
		default:
			k.fail(cfg.Overloaded)
		}
	}
	if replenished = !k.readable() && k.unreplenished >= streamWindow/4; replenished {
		_ = k.conn.control.WriteWindowUpdate(k.id, uint32(k.unreplenished))
		k.unreplenished = 0
	}
	return replenished
}

// takeRequest needs the call to be readable.
func (k *call) takeRequest() received {
	unread, size := k.unread(), k.whole
	switch k.whole = 0; {
	case k.failure != nil:
		return received{err: k.failure}
	case size == 0 && len(unread) == 0 && k.method.info.IsClientStream:
		return received{err: io.EOF}
	case size == 0:
		return received{err: status.Error(codes.Internal, "the call has ended before its request")}
	case size == len(k.data.bytes):
		defer func() { k.data = nil }()
		return received{data: k.data}
	}
	copied := newBuffer(size)
	copied.bytes = append(copied.bytes, unread[:size]...)
	if k.read += size; size == len(unread) {
		k.dropRequests()
	}
	return received{data: copied}
}

func (k *call) fail(err error) {
	k.failure = err
	k.dropRequests()
}

func (k *call) dropRequests() {
	k.conn.server.intake.end(k)
	k.data.free()
	k.data, k.read, k.whole = nil, 0, 0
}

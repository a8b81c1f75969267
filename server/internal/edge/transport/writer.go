package transport

import (
	"bytes"
	"runtime"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	// writeBytes is the size at which a write takes no more data.
	writeBytes = 224 << 10
	// smallWriteBytes nearly always fit a socket's buffer.
	smallWriteBytes = 32 << 10
	// maxControlBytes is how much may wait for a write that hangs before the reader waits too.
	maxControlBytes = 64 << 10
)

// sender is a connection's way out.
type sender struct {
	// out has the frames of the next write. Those that need no window go there at once.
	out *buffer
	// line has the calls with data to send. They take turns, a frame each.
	line line
	// allQueued is the data that the calls have yet to send.
	allQueued int
	unread    unreadPart
	// evicted says that the connection is being closed for what it has not read.
	evicted bool
	// window is the client's for the connection, and streamWindow for each new stream.
	window, streamWindow int64

	control *http2.Framer  // writes to out
	encoder *hpack.Encoder // writes to block
	block   bytes.Buffer

	// writing says that a goroutine has the turn to write, and will look for more afterwards.
	writing bool
	// written is signalled when out is taken.
	written sync.Cond
	// goodbye hangs up, a while after the last write of a closed connection.
	goodbye *time.Timer
}

func (s *sender) Write(frame []byte) (int, error) {
	s.out = s.out.withRoom(len(frame))
	s.out.bytes = append(s.out.bytes, frame...)
	return len(frame), nil
}

// writer is a connection as the task of writing it. Whoever starts that has taken the turn.
type writer conn

func (w *writer) run() {
	c := (*conn)(w)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keepWriting()
}

// writeAll writes on this goroutine until nothing is left, unless another is at it.
func (c *conn) writeAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.writing {
		c.writing = true
		c.keepWriting()
	}
}

// writeOnReader makes a small write, if one is due. It reports whether this goroutine is still the reader.
func (c *conn) writeOnReader() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.writing || !c.hasOutput() || c.out.len()+c.allQueued > smallWriteBytes {
		return true
	}
	loan := c.lend()
	c.writing = true
	c.write()
	if c.writing = false; c.hasOutput() || c.phase == closed {
		c.writeSoon()
	}
	return loan.end()
}

// The methods below need mu, and those that write release it meanwhile.

func (c *conn) hasOutput() bool { return c.out != nil || c.line.first != nil && c.window > 0 }

// writeSoon has a worker write, so that the caller can go on to queue more.
func (c *conn) writeSoon() {
	if !c.writing {
		c.writing = true
		c.server.workers.start((*writer)(c))
	}
}

func (c *conn) keepWriting() {
	for c.hasOutput() {
		// More answers may be all but ready: a batch of writes ends at once, and a change wakes many streams.
		if c.running > 0 || c.streaming > 1 {
			c.mu.Unlock()
			runtime.Gosched()
			c.mu.Lock()
		}
		c.write()
	}
	if c.writing = false; c.phase == closed && c.goodbye == nil {
		c.goodbye = time.AfterFunc(linger, c.hangUp)
	}
}

func (c *conn) write() {
	for c.line.first != nil && c.window > 0 && c.out.len() < writeBytes {
		c.line.first.takeTurn()
	}
	out := c.out
	if out == nil {
		return
	}
	c.out = nil
	c.written.Signal()
	c.mu.Unlock()
	if _, err := c.socket.Write(out.bytes); err != nil {
		c.hangUp() // The reader then ends all calls.
	}
	out.free()
	c.mu.Lock()
}

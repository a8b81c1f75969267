package wire

import (
	"cmp"
	"context"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/quorate-db/quorate/prdt"
)

const (
	// maxQueueBytes is the default of TransportConfig.QueueBytes.
	maxQueueBytes = 64 << 20
	// directBytes is the largest write that Send makes itself.
	directBytes = 256 << 10
	// keptBytes is the largest buffer that is kept for reuse.
	keptBytes = 1 << 20
	// A link that is idle sends pingsPerTimeout empty frames, or half as many, within its peer's timeout.
	pingsPerTimeout = 8
	minPingInterval = time.Millisecond
)

// link is the connection for frames between two members.
type link struct {
	conn  net.Conn
	began time.Time
	since prdt.EpochNumber // of the peer's Hello
	tally *tally
	limit int             // of queue
	ctx   context.Context // its end closes conn
	close context.CancelCauseFunc
	done  chan struct{} // closed once the Handler has heard the last of this link

	raw       syscall.RawConn // nil unless bytes may go straight to the socket
	writeOnce func(fd uintptr) bool
	wake      chan struct{}

	mu       sync.Mutex
	queue    []byte // frames, of which the first may be partly written
	writing  bool   // the writer goroutine has, or is about to take, the turn to write
	sent     bool   // since the last time for a ping
	dropping bool
}

func newLink(ctx context.Context, conn net.Conn, counts *tally, queueBytes int) *link {
	l := &link{conn: Lean(conn), raw: rawSocket(conn), tally: counts, limit: cmp.Or(queueBytes, maxQueueBytes), began: time.Now(), done: make(chan struct{}), wake: make(chan struct{}, 1)}
	l.ctx, l.close = context.WithCancelCause(ctx)
	context.AfterFunc(l.ctx, func() { conn.Close() })
	l.writeOnce = func(fd uintptr) bool {
		l.queue = l.queue[:copy(l.queue, l.queue[writeSome(fd, l.queue):])]
		return true
	}
	return l
}

// send writes or queues a frame without blocking. It reports whether this is the first of a run of drops.
func (l *link) send(frame []byte) (beganToDrop bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	wasDropping := l.dropping
	if l.dropping = len(l.queue) >= l.limit; l.dropping {
		l.tally.failures.Add(1)
		return !wasDropping
	}
	l.tally.sent.Add(uint64(len(frame)))
	l.sent = true
	l.queue = appendFrame(l.queue, frame)
	if l.writing {
		return false
	}
	if l.raw != nil && len(l.queue) <= directBytes {
		// After an error the bytes are still queued, and the writer goroutine meets it again.
		_ = l.raw.Write(l.writeOnce)
	}
	if len(l.queue) > 0 {
		l.writing = true
		l.wake <- struct{}{} // empty, since the writer empties it before it clears writing
	}
	return false
}

// write sends what send could not, and pings, until the link is closed. It needs no deadline:
// a peer that is gone falls silent, and the reader closes the link.
func (l *link) write(peerTimeout time.Duration) {
	ping := time.NewTicker(max(peerTimeout/pingsPerTimeout, minPingInterval))
	defer ping.Stop()
	var spare []byte
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-ping.C:
			if l.idle() {
				l.send(nil)
			}
		case <-l.wake:
			for spare = l.swap(spare); len(spare) > 0; spare = l.swap(spare) {
				if _, err := l.conn.Write(spare); err != nil {
					l.close(err)
					return
				}
			}
		}
	}
}

func (l *link) idle() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	sent := l.sent
	l.sent = false
	return !sent
}

// swap takes the queue in exchange for a used buffer. If the queue is empty, the writer's turn ends.
func (l *link) swap(used []byte) []byte {
	if cap(used) > keptBytes {
		used = nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	taken := l.queue
	l.queue, l.writing = used[:0], len(taken) > 0
	return taken
}

// read hands frames to receive until it or the connection fails.
func (l *link) read(timeout time.Duration, receive func([][]byte) error) error {
	reader := newFrameReader(idleReader{l.conn, timeout})
	for {
		frames, err := reader.next()
		if err == nil {
			for _, frame := range frames {
				l.tally.received.Add(uint64(len(frame)))
			}
			if err = receive(frames); err != nil {
				l.tally.refused.Add(1)
			}
		}
		if err != nil {
			return err
		}
	}
}

// idleReader fails a read that gets nothing within its timeout.
type idleReader struct {
	conn    net.Conn
	timeout time.Duration
}

func (r idleReader) Read(b []byte) (int, error) {
	if err := r.conn.SetReadDeadline(time.Now().Add(r.timeout)); err != nil {
		return 0, err
	}
	return r.conn.Read(b)
}

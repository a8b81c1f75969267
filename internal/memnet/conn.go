package memnet

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"
)

// windowBytes is how much may be unread before a write waits.
const windowBytes = 256 << 10

// conn is one end of a connection. The network's lock guards it.
type conn struct {
	n             *Network
	local, remote netip.AddrPort
	peer          *conn
	changed       sync.Cond

	inbox            []segment
	unread           int
	broken           bool
	reading, writing deadline
}

// A segment with no bytes ends the stream.
type segment struct {
	bytes []byte
	due   time.Time
}

type deadline struct {
	at    time.Time
	timer *time.Timer
}

func (n *Network) newConn(local, remote netip.AddrPort) *conn {
	c := &conn{n: n, local: local, remote: remote}
	c.changed.L, n.conns[c] = &n.mu, true
	return c
}

func (c *conn) outbound() link { return link{c.local.Addr(), c.remote.Addr()} }

func (c *conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

func (c *conn) wake() {
	c.n.mu.Lock()
	defer c.n.mu.Unlock()
	c.changed.Broadcast()
}

func (c *conn) failure(op string, d deadline) error {
	var err error
	switch {
	case !c.n.conns[c]:
		err = net.ErrClosed
	case c.broken:
		err = syscall.ECONNRESET
	case !d.at.IsZero() && !time.Now().Before(d.at):
		err = os.ErrDeadlineExceeded
	default:
		return nil
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

func (c *conn) hasArrived() bool {
	return len(c.inbox) > 0 && !c.inbox[0].due.After(time.Now()) && c.n.carries(c.peer.outbound())
}

func (c *conn) Read(b []byte) (read int, err error) {
	c.n.mu.Lock()
	defer c.n.mu.Unlock()
	for ; ; c.changed.Wait() {
		if err := c.failure("read", c.reading); err != nil {
			return 0, err
		} else if c.hasArrived() {
			break
		}
	}
	if len(c.inbox[0].bytes) == 0 {
		return 0, io.EOF
	}
	for read < len(b) && c.hasArrived() && len(c.inbox[0].bytes) > 0 {
		first := &c.inbox[0]
		n := copy(b[read:], first.bytes)
		if read, first.bytes = read+n, first.bytes[n:]; len(first.bytes) == 0 {
			c.inbox = c.inbox[1:]
		}
	}
	if c.unread >= windowBytes {
		c.peer.changed.Broadcast()
	}
	c.unread -= read
	return read, nil
}

func (c *conn) Write(b []byte) (written int, err error) {
	c.n.mu.Lock()
	defer c.n.mu.Unlock()
	for written < len(b) {
		if err := c.failure("write", c.writing); err != nil {
			return written, err
		}
		if room := windowBytes - c.peer.unread; room > 0 {
			piece := b[written:min(len(b), written+room)]
			c.send(bytes.Clone(piece))
			written += len(piece)
		} else if !c.n.conns[c.peer] && c.n.carries(c.peer.outbound()) {
			c.broken = true // Nobody will read the rest.
		} else {
			c.changed.Wait()
		}
	}
	return written, nil
}

func (c *conn) send(b []byte) {
	delay := c.n.delay(c.local.Addr(), c.remote.Addr())
	c.peer.inbox = append(c.peer.inbox, segment{b, time.Now().Add(delay)})
	c.peer.unread += len(b)
	if delay > 0 {
		time.AfterFunc(delay, c.peer.wake)
	} else {
		c.peer.changed.Broadcast()
	}
}

func (c *conn) Close() error {
	c.n.mu.Lock()
	defer c.n.mu.Unlock()
	c.close()
	return nil
}

func (c *conn) close() {
	if c.n.conns[c] && !c.broken {
		c.send(nil)
	}
	delete(c.n.conns, c)
	c.changed.Broadcast()
	c.peer.changed.Broadcast()
}

func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *conn) SetReadDeadline(t time.Time) error  { return c.set(&c.reading, t) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.set(&c.writing, t) }

func (c *conn) set(d *deadline, t time.Time) error {
	c.n.mu.Lock()
	defer c.n.mu.Unlock()
	if d.timer != nil {
		d.timer.Stop()
	}
	if *d = (deadline{at: t}); !t.IsZero() {
		d.timer = time.AfterFunc(time.Until(t), c.wake)
	}
	return nil
}

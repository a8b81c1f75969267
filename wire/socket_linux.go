//go:build !race

package wire

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// Lean returns a connection that reads and writes a socket at less cost, or conn itself if
// it is not one. Go announces each system call to its scheduler in case it blocks, which wakes
// a monitor thread that then polls. On a member that idles between messages, that is a
// good part of all the work, and a socket of package net never blocks.
func Lean(conn net.Conn) net.Conn {
	raw := rawSocket(conn)
	if _, done := conn.(*leanConn); done || raw == nil {
		return conn
	}
	c := &leanConn{Conn: conn, raw: raw}
	c.in.try, c.out.try = c.in.read, c.out.write
	return c
}

type leanConn struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is a read or a write under way. It is a field so that neither allocates.
type transfer struct {
	mu     sync.Mutex
	try    func(fd uintptr) (done bool)
	buffer []byte
	moved  int
	errno  syscall.Errno
}

func (c *leanConn) socket() syscall.RawConn { return c.raw }

func (c *leanConn) Read(b []byte) (int, error) {
	n, err := c.move("read", &c.in, c.raw.Read, b)
	if n == 0 && err == nil && len(b) > 0 {
		err = io.EOF
	}
	return n, err
}

func (c *leanConn) Write(b []byte) (int, error) { return c.move("write", &c.out, c.raw.Write, b) }

func (c *leanConn) move(op string, t *transfer, poll func(func(uintptr) bool) error, b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.buffer, t.moved, t.errno = b, 0, 0
	err := poll(t.try)
	t.buffer = nil
	if err == nil && t.errno != 0 {
		err = &net.OpError{Op: op, Net: c.LocalAddr().Network(), Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError(op, t.errno)}
	}
	return t.moved, err
}

func (t *transfer) read(fd uintptr) bool {
	t.moved, t.errno = rawIO(syscall.SYS_READ, fd, t.buffer)
	return t.errno != syscall.EAGAIN
}

func (t *transfer) write(fd uintptr) bool {
	for t.errno = 0; t.errno == 0 && t.moved < len(t.buffer); {
		var n int
		n, t.errno = rawIO(syscall.SYS_WRITE, fd, t.buffer[t.moved:])
		t.moved += n
	}
	return t.errno != syscall.EAGAIN
}

// writeSome writes what a socket takes at once, and returns how much that was.
func writeSome(fd uintptr, b []byte) int {
	n, _ := rawIO(syscall.SYS_WRITE, fd, b)
	return n
}

func rawIO(call, fd uintptr, b []byte) (int, syscall.Errno) {
	for {
		switch n, _, errno := syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b))); errno {
		case 0:
			return int(n), 0
		case syscall.EINTR:
		default:
			return 0, errno
		}
	}
}

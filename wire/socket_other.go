//go:build !linux || race

package wire

import (
	"net"
	"syscall"
)

// Lean returns a connection that reads and writes a socket at less cost. Outside Linux that is
// conn itself, and also under the race detector, which must see the system calls.
func Lean(conn net.Conn) net.Conn { return conn }

// writeSome writes what a socket takes at once, and returns how much that was.
func writeSome(fd uintptr, b []byte) int {
	n, _ := syscall.Write(int(fd), b)
	return max(n, 0)
}

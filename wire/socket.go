package wire

import (
	"net"
	"syscall"
)

// rawSocket returns the socket to which a connection's bytes go unchanged, or nil.
// A type that merely embeds a socket may change them, so only these will do.
func rawSocket(conn net.Conn) (raw syscall.RawConn) {
	switch c := conn.(type) {
	case *net.TCPConn:
		raw, _ = c.SyscallConn()
	case *net.UnixConn:
		raw, _ = c.SyscallConn()
	case interface{ socket() syscall.RawConn }:
		raw = c.socket()
	}
	return raw
}

package listen

import (
	"crypto/tls"
	"io"
	"net"
	"time"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
)

// handshakeRecord is the first byte of TLS. No HTTP request begins with it.
const handshakeRecord = 0x16

// sharedPort serves clients with TLS and without.
type sharedPort struct {
	net.Listener
	tls *tls.Config
}

// undecided is a connection of a sharedPort.
type undecided struct {
	net.Conn
	tls *tls.Config
}

func (p sharedPort) Accept() (net.Conn, error) {
	conn, err := p.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return undecided{conn, p.tls}, nil
}

// handshake returns the connection to read requests from, after its TLS handshake if it has one.
func handshake(conn net.Conn) (net.Conn, error) {
	if err := conn.SetDeadline(time.Now().Add(FirstBytesTimeout)); err != nil {
		return nil, err
	}
	if shared, ok := conn.(undecided); ok {
		first := make([]byte, 1)
		if _, err := io.ReadFull(conn, first); err != nil {
			return nil, err
		}
		if conn = (&replayConn{shared.Conn, first}); first[0] == handshakeRecord {
			conn = tls.Server(conn, shared.tls)
		}
	}
	if secured, ok := conn.(*tls.Conn); ok {
		return conn, secured.Handshake()
	}
	return conn, nil
}

// TLSState returns what the handshake of a Splitter's connection established, or nil if it had none.
func TLSState(conn net.Conn) *tls.ConnectionState {
	for {
		switch c := conn.(type) {
		case *tls.Conn:
			return new(c.ConnectionState())
		case interface{ NetConn() net.Conn }:
			conn = c.NetConn()
		default:
			return nil
		}
	}
}

// Peer describes the client of a Splitter's connection. One that came over TLS has a
// credentials.TLSInfo for its AuthInfo, and any other has none.
func Peer(conn net.Conn) *peer.Peer {
	p := &peer.Peer{Addr: conn.RemoteAddr(), LocalAddr: conn.LocalAddr()}
	if state := TLSState(conn); state != nil {
		p.AuthInfo = credentials.TLSInfo{State: *state, CommonAuthInfo: credentials.CommonAuthInfo{SecurityLevel: credentials.PrivacyAndIntegrity}}
	}
	return p
}

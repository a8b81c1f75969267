package listen

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"go.uber.org/zap"
)

// acceptPause is the wait after a failed accept, which mostly means that descriptors ran out.
const acceptPause = 100 * time.Millisecond

// Splitter hands each connection of its ports to one of two listeners.
type Splitter struct {
	ports      []net.Listener
	grpc, http *Queue
	// sort returns the connection to serve, and whether it is for gRPC.
	sort    func(net.Conn) (net.Conn, bool, error)
	log     *zap.Logger
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Split starts to accept on the ports, of which there must be at least one, and owns them
// from now on. Their connections may be TLS connections. Those for gRPC hear nothing until
// ready is closed.
func Split(ports []net.Listener, ready <-chan struct{}, log *zap.Logger) *Splitter {
	return start(ports, log, func(conn net.Conn) (net.Conn, bool, error) { return sniff(conn, ready) })
}

// OnlyHTTP is Split for ports that serve no gRPC.
func OnlyHTTP(ports []net.Listener, log *zap.Logger) *Splitter {
	return start(ports, log, func(conn net.Conn) (net.Conn, bool, error) {
		return &replayConn{Conn: conn}, false, conn.SetDeadline(time.Time{})
	})
}

func start(ports []net.Listener, log *zap.Logger, sort func(net.Conn) (net.Conn, bool, error)) *Splitter {
	ctx, stop := context.WithCancel(context.Background())
	addr := ports[0].Addr()
	s := &Splitter{ports: ports, grpc: NewQueue(addr), http: NewQueue(addr), sort: sort, log: log, stop: stop}
	for _, port := range ports {
		s.running.Go(func() { s.accept(ctx, port) })
	}
	return s
}

// GRPC yields the connections for the gRPC server.
func (s *Splitter) GRPC() net.Listener { return s.grpc }

// HTTP yields all others. Those that speak HTTP/2 look unencrypted, with prior knowledge.
func (s *Splitter) HTTP() net.Listener { return s.http }

// Close closes the ports and the connections that were not handed over yet.
func (s *Splitter) Close() {
	s.stop()
	Close(s.ports)
	s.grpc.Close()
	s.http.Close()
	s.running.Wait()
}

func (s *Splitter) accept(ctx context.Context, port net.Listener) {
	for {
		conn, err := port.Accept()
		switch {
		case err == nil:
			s.running.Go(func() { s.route(ctx, conn) })
		case errors.Is(err, net.ErrClosed):
			return
		default:
			s.log.Warn("cannot accept a client", zap.Stringer("address", port.Addr()), zap.Error(err))
			time.Sleep(acceptPause)
		}
	}
}

func (s *Splitter) route(ctx context.Context, conn net.Conn) {
	keep := context.AfterFunc(ctx, func() { conn.Close() })
	defer keep()
	secured, err := handshake(conn)
	if err != nil {
		level := zap.WarnLevel
		if errors.Is(err, io.EOF) || ctx.Err() != nil { // A probe of the port says nothing.
			level = zap.DebugLevel
		}
		s.log.Log(level, "rejected connection on client endpoint", zap.Stringer("client", conn.RemoteAddr()), zap.Error(err))
		conn.Close()
		return
	}
	rewound, isGRPC, err := s.sort(secured)
	keep()
	switch {
	case err != nil:
		s.log.Debug("dropped a connection before its first request", zap.Stringer("client", conn.RemoteAddr()), zap.Error(err))
		conn.Close()
	case isGRPC:
		s.grpc.Offer(rewound)
	default:
		s.http.Offer(rewound)
	}
}

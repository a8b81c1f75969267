package transport

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
)

// Config is what a Server needs. Only Quick, and UnreadBytes with Evicted, may be left out.
type Config struct {
	// MaxMessageBytes bounds a request, MaxHeaderBytes a call's headers, and MaxStreams a connection's calls.
	MaxMessageBytes, MaxHeaderBytes, MaxStreams int
	// ArrivingBytes bounds the large requests of all connections that have begun to arrive.
	// One that does not fit gets Overloaded.
	ArrivingBytes int
	// UnreadBytes bounds the answers that clients have not taken. Past it, new calls on the
	// connections that hold most get Overloaded. Far past it, those are closed and Evicted hears of it.
	UnreadBytes int
	Evicted     func(client net.Addr)
	Overloaded  error
	Pings       Pings

	// ConnContext returns what a connection's calls have for their context's parent.
	ConnContext func(net.Conn) context.Context
	Unary       grpc.UnaryServerInterceptor
	Stream      grpc.StreamServerInterceptor
	// Unknown refuses a method that no service has. The refusal passes Stream, with no service.
	Unknown func(method string) error
	// Received and Sent hear the size of each message.
	Received, Sent func(bytes int)

	// Quick has, for some unary methods, a test of whether a request takes only microseconds
	// unless it waits. Such a call runs on the connection's reader, as a loan. Before it waits
	// for anything it should call its context's Done, as a select does. That hands the reading
	// to another goroutine at once.
	Quick map[string]func(request any) bool
}

// Pings says how a connection is kept alive.
type Pings struct {
	// A client that is silent for Every is pinged, and has Timeout to answer. If either is zero, none is.
	Every, Timeout time.Duration
	// LeastInterval is how long a client must leave between pings while it is sent nothing.
	LeastInterval time.Duration
}

// Server is a grpc.ServiceRegistrar. Its services are registered before it serves.
type Server struct {
	cfg     Config
	methods map[string]*method
	intake  intake
	unread  unread
	workers workers
	stopped chan struct{}

	mu        sync.Mutex
	listeners []net.Listener
	conns     map[*conn]struct{}
	stopping  bool
	open      sync.WaitGroup // counts conns
}

// method is one of a service's. It has either unary or stream.
type method struct {
	service any
	unary   grpc.MethodHandler
	quick   func(request any) bool
	stream  grpc.StreamHandler
	info    grpc.StreamServerInfo
}

// NewServer returns a server with no services, which the caller shuts down once.
func NewServer(cfg Config) *Server {
	s := &Server{
		cfg: cfg, methods: map[string]*method{}, conns: map[*conn]struct{}{}, stopped: make(chan struct{}),
		intake: intake{size: cfg.ArrivingBytes, arrivals: map[*call]*arrival{}},
	}
	go s.forfeitLateLoans()
	return s
}

// RegisterService implements grpc.ServiceRegistrar.
func (s *Server) RegisterService(desc *grpc.ServiceDesc, service any) {
	for _, d := range desc.Methods {
		name := "/" + desc.ServiceName + "/" + d.MethodName
		s.methods[name] = &method{service: service, unary: d.Handler, quick: s.cfg.Quick[name]}
	}
	for _, d := range desc.Streams {
		name := "/" + desc.ServiceName + "/" + d.StreamName
		info := grpc.StreamServerInfo{FullMethod: name, IsClientStream: d.ClientStreams, IsServerStream: d.ServerStreams}
		s.methods[name] = &method{service: service, stream: d.Handler, info: info}
	}
}

// Methods returns the full names of the registered methods, in order.
func (s *Server) Methods() []string { return slices.Sorted(maps.Keys(s.methods)) }

func (s *Server) method(name string) *method {
	if m := s.methods[name]; m != nil {
		return m
	}
	return &method{
		stream: func(any, grpc.ServerStream) error { return s.cfg.Unknown(name) },
		info:   grpc.StreamServerInfo{FullMethod: name, IsClientStream: true, IsServerStream: true},
	}
}

// Serve takes a listener's connections until it fails. Once the server stops, it returns nil.
func (s *Server) Serve(l net.Listener) error {
	defer l.Close()
	if !s.unlessStopping(func() { s.listeners = append(s.listeners, l) }) {
		return nil
	}
	for {
		socket, err := l.Accept()
		if err != nil {
			if !s.unlessStopping(func() {}) {
				return nil
			}
			return fmt.Errorf("accepting a gRPC client: %w", err)
		}
		c := newConn(s, socket)
		if s.unlessStopping(func() { s.conns[c] = struct{}{}; s.open.Add(1) }) {
			go c.start()
		} else {
			socket.Close()
		}
	}
}

func (s *Server) unlessStopping(do func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.stopping {
		do()
	}
	return !s.stopping
}

func (s *Server) forget(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
	s.open.Done()
}

// Shutdown tells clients to go elsewhere, and lets their calls finish. When ctx ends it hangs up
// on them. It returns once every handler has.
func (s *Server) Shutdown(ctx context.Context) {
	s.mu.Lock()
	s.stopping = true
	listeners, conns := s.listeners, slices.Collect(maps.Keys(s.conns))
	s.mu.Unlock()
	for _, l := range listeners {
		l.Close()
	}
	for _, c := range conns {
		c.drain()
		defer context.AfterFunc(ctx, c.hangUp)()
	}
	s.open.Wait()
	s.workers.stop()
	close(s.stopped)
}

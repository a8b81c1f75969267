package rpc

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/statuspb"
)

// leaderlessElections is how many election timeouts without a leader end the streams that
// require one. As in etcd, they outlast an ordinary election.
const leaderlessElections = 3

// handOverGrace is how long after the loss of a leader the calls that require one wait for the next.
const handOverGrace = 500 * time.Millisecond

// Gate holds calls back until the member has caught up, turns away those that require a
// leader while there is none, and ends streams when the leader is lost or the member stops.
type Gate struct {
	leadership func() consensus.Leadership
	patience   time.Duration
	open       chan struct{}
	seat       Seat        // see LimitLearner
	vacant     atomic.Bool // there has been no leader for longer than handOverGrace

	limits            Limits
	calls, earlyBytes atomic.Int64

	screen func(ctx context.Context, method string, request any) error // see Screen

	serving      context.Context // ends, with the error for clients as its cause, at Close
	closeServing context.CancelCauseFunc

	mu      sync.Mutex
	led     context.Context // like serving, but also ends and is replaced when the leader is lost
	loseLed context.CancelCauseFunc
}

// NewGate returns a gate that is not open yet.
func NewGate(leadership func() consensus.Leadership, electionTimeout time.Duration) *Gate {
	g := &Gate{leadership: leadership, patience: leaderlessElections * electionTimeout, open: make(chan struct{}), limits: noLimits}
	g.screen = func(context.Context, string, any) error { return nil }
	g.serving, g.closeServing = context.WithCancelCause(context.Background())
	g.led, g.loseLed = context.WithCancelCause(g.serving)
	return g
}

// Screen has the gate turn away each call that screen refuses. The request of a stream is nil.
// It is called before the first call comes.
func (g *Gate) Screen(screen func(ctx context.Context, method string, request any) error) {
	g.screen = screen
}

// Open lets calls through. It is called once.
func (g *Gate) Open() { close(g.open) }

// Opened is closed by Open.
func (g *Gate) Opened() <-chan struct{} { return g.open }

// Close ends all streams, and the calls that still wait for Open. Other calls run on.
func (g *Gate) Close() { g.closeServing(rpctypes.ErrGRPCStopped) }

// Run watches for the loss of the leader until ctx ends.
func (g *Gate) Run(ctx context.Context) {
	var lost, vacant <-chan time.Time // nil while there is a leader
	for {
		l := g.leadership()
		if l.Leader != 0 {
			lost, vacant = nil, nil
			g.vacant.Store(false)
		} else if lost == nil {
			lost, vacant = time.After(g.patience), time.After(handOverGrace)
		}
		select {
		case <-l.Changed:
		case <-vacant:
			g.vacant.Store(true)
		case <-lost:
			lost = nil
			g.mu.Lock()
			g.loseLed(rpctypes.ErrGRPCNoLeader)
			g.led, g.loseLed = context.WithCancelCause(g.serving)
			g.mu.Unlock()
		case <-ctx.Done():
			return
		}
	}
}

func (g *Gate) unary(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	defer g.leave()
	if err := g.admit(ctx, info.FullMethod, request); err != nil {
		return nil, Error(err)
	}
	if err := g.screen(ctx, info.FullMethod, request); err != nil {
		return nil, Error(err)
	}
	response, err := handler(ctx, request)
	if err != nil {
		return nil, handlerError(err, info.FullMethod)
	}
	return response, nil
}

func (g *Gate) stream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	defer g.leave()
	if err := g.admit(stream.Context(), info.FullMethod, nil); err != nil {
		return Error(err)
	}
	// A method that does not exist has no service, and anybody may be told so.
	if service != nil {
		if err := g.screen(stream.Context(), info.FullMethod, nil); err != nil {
			return Error(err)
		}
	}
	ctx, cancel := g.Bind(stream.Context())
	defer cancel()

	err := handler(service, boundStream{stream, ctx})
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return Error(context.Cause(ctx))
	default:
		return handlerError(err, info.FullMethod)
	}
}

// Bind returns a context for a call that may last for ever. It also ends at Close and, if the
// call requires a leader, when there is none. Its cause is then the error for the client.
func (g *Gate) Bind(call context.Context) (context.Context, context.CancelFunc) {
	lifetime := g.serving
	if requiresLeader(call) {
		g.mu.Lock()
		lifetime = g.led
		g.mu.Unlock()
	}
	ctx, cancel := context.WithCancelCause(call)
	unbind := context.AfterFunc(lifetime, func() { cancel(context.Cause(lifetime)) })
	return ctx, func() {
		unbind()
		cancel(nil)
	}
}

func (g *Gate) admit(ctx context.Context, method string, request any) error {
	if err := g.enter(method, request); err != nil {
		return err
	}
	select {
	case <-g.open:
	default:
		if err := g.awaitOpen(ctx, method, request); err != nil {
			return err
		}
	}
	// In this order, so that the metadata is not searched while all is well.
	if g.leadership().Leader == 0 && requiresLeader(ctx) && !g.awaitSuccessor(ctx) {
		return rpctypes.ErrGRPCNoLeader
	}
	return g.checkSeat(ctx, method, request)
}

// awaitSuccessor reports whether the lack of a leader was only the moment that a hand-over takes.
func (g *Gate) awaitSuccessor(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, handOverGrace)
	defer cancel()
	for l := g.leadership(); l.Leader == 0; l = g.leadership() {
		if g.vacant.Load() || ctx.Err() != nil {
			return false
		}
		select {
		case <-l.Changed:
		case <-ctx.Done():
		}
	}
	return true
}

// isProbe reports whether a call only asks how the member is doing.
func isProbe(method string) bool {
	return method == pb.Maintenance_Status_FullMethodName || method == statuspb.Status_Describe_FullMethodName ||
		strings.HasPrefix(method, "/grpc.health.v1.Health/")
}

// awaitOpen lets through at once the calls that ask how the member is doing.
func (g *Gate) awaitOpen(ctx context.Context, method string, request any) error {
	if isProbe(method) {
		return nil
	}
	leave, err := g.enterEarly(request)
	defer leave()
	if err != nil {
		return err
	}
	select {
	case <-g.open:
		return nil
	case <-g.serving.Done():
		return context.Cause(g.serving)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func requiresLeader(ctx context.Context) bool {
	values := metadata.ValueFromIncomingContext(ctx, rpctypes.MetadataRequireLeaderKey)
	return len(values) > 0 && values[0] == rpctypes.MetadataHasLeader
}

// handlerError is Error, but rewords the refusal that generated code gives for a missing method.
func handlerError(err error, method string) error {
	if s := status.Convert(err); s.Code() == codes.Unimplemented && strings.HasSuffix(s.Message(), " not implemented") {
		return unimplemented(method)
	}
	return Error(err)
}

// boundStream is a stream whose context the gate can end.
type boundStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s boundStream) Context() context.Context { return s.ctx }

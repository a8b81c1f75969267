package rpc

import (
	"context"
	"strings"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/consensus"
)

// leaderlessElections is how many election timeouts without a leader end the streams that
// require one. As in etcd, they outlast an ordinary election.
const leaderlessElections = 3

// Gate holds calls back until the member has caught up, turns away those that require a
// leader while there is none, and ends streams when the leader is lost or the member stops.
type Gate struct {
	leadership func() consensus.Leadership
	patience   time.Duration
	open       chan struct{}

	serving      context.Context // ends, with the error for clients as its cause, at Close
	closeServing context.CancelCauseFunc

	mu      sync.Mutex
	led     context.Context // like serving, but also ends and is replaced when the leader is lost
	loseLed context.CancelCauseFunc
}

// NewGate returns a gate that is not open yet.
func NewGate(leadership func() consensus.Leadership, electionTimeout time.Duration) *Gate {
	g := &Gate{leadership: leadership, patience: leaderlessElections * electionTimeout, open: make(chan struct{})}
	g.serving, g.closeServing = context.WithCancelCause(context.Background())
	g.led, g.loseLed = context.WithCancelCause(g.serving)
	return g
}

// Open lets calls through. It is called once.
func (g *Gate) Open() { close(g.open) }

// Opened is closed by Open.
func (g *Gate) Opened() <-chan struct{} { return g.open }

// Close ends all streams, and the calls that still wait for Open. Other calls run on.
func (g *Gate) Close() { g.closeServing(rpctypes.ErrGRPCStopped) }

// Run watches for the loss of the leader until ctx ends.
func (g *Gate) Run(ctx context.Context) {
	var lost <-chan time.Time // nil while there is a leader
	for {
		l := g.leadership()
		if l.Leader != 0 {
			lost = nil
		} else if lost == nil {
			lost = time.After(g.patience)
		}
		select {
		case <-l.Changed:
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
	if err := g.admit(ctx, info.FullMethod); err != nil {
		return nil, Error(err)
	}
	response, err := handler(ctx, request)
	if err != nil {
		return nil, handlerError(err, info.FullMethod)
	}
	return response, nil
}

func (g *Gate) stream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	if err := g.admit(stream.Context(), info.FullMethod); err != nil {
		return Error(err)
	}
	lifetime := g.serving
	if requiresLeader(stream.Context()) {
		g.mu.Lock()
		lifetime = g.led
		g.mu.Unlock()
	}
	ctx, cancel := context.WithCancelCause(stream.Context())
	defer cancel(nil)
	defer context.AfterFunc(lifetime, func() { cancel(context.Cause(lifetime)) })()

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

func (g *Gate) admit(ctx context.Context, method string) error {
	select {
	case <-g.open:
	default:
		if err := g.awaitOpen(ctx, method); err != nil {
			return err
		}
	}
	// In this order, so that the metadata is not searched while all is well.
	if g.leadership().Leader == 0 && requiresLeader(ctx) {
		return rpctypes.ErrGRPCNoLeader
	}
	return nil
}

// awaitOpen lets through at once the calls that ask how the member is doing.
func (g *Gate) awaitOpen(ctx context.Context, method string) error {
	if method == pb.Maintenance_Status_FullMethodName || strings.HasPrefix(method, "/grpc.health.v1.Health/") {
		return nil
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

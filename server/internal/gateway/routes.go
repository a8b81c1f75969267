package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/etcdserverpb/gw"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/proto/v3electionpb"
	"github.com/quorate-db/quorate/proto/v3lockpb"
)

func (g *Gateway) addRoutes() error {
	ctx := context.Background()
	lock, election := v3lockpb.NewLockClient(g.conn), v3electionpb.NewElectionClient(g.conn)
	return errors.Join(
		gw.RegisterKVHandler(ctx, g.mux, g.conn),
		gw.RegisterLeaseHandler(ctx, g.mux, g.conn),
		gw.RegisterClusterHandler(ctx, g.mux, g.conn),
		gw.RegisterMaintenanceHandler(ctx, g.mux, g.conn),
		gw.RegisterAuthHandler(ctx, g.mux, g.conn),

		// etcd's handlers for these two meet bad JSON with silence. The later route wins.
		duplex(g, "/v3/watch", pb.NewWatchClient(g.conn).Watch),
		duplex(g, "/v3/lease/keepalive", pb.NewLeaseClient(g.conn).LeaseKeepAlive),

		unary(g, "/v3/lock/lock", lock.Lock),
		unary(g, "/v3/lock/unlock", lock.Unlock),
		unary(g, "/v3/election/campaign", election.Campaign),
		unary(g, "/v3/election/proclaim", election.Proclaim),
		unary(g, "/v3/election/leader", election.Leader),
		unary(g, "/v3/election/resign", election.Resign),
		streaming(g, "/v3/election/observe", election.Observe),
	)
}

// route adds a handler, whose context carries the request's headers as gRPC metadata. It
// returns an error only if it has written nothing.
func (g *Gateway) route(path string, handle func(context.Context, http.ResponseWriter, *http.Request) error) error {
	return g.mux.HandlePath(http.MethodPost, path, func(w http.ResponseWriter, r *http.Request, _ map[string]string) {
		ctx, err := runtime.AnnotateContext(r.Context(), g.mux, r, path)
		if err == nil {
			err = handle(runtime.NewServerMetadataContext(ctx, runtime.ServerMetadata{}), w, r)
		}
		if err != nil {
			runtime.HTTPError(r.Context(), g.mux, spelling, w, r, err)
		}
	})
}

// call makes a call with the one request in a body. An empty body is an empty request.
func call[In, Out any](ctx context.Context, g *Gateway, body io.Reader, method func(context.Context, *In, ...grpc.CallOption) (Out, error)) (out Out, err error) {
	request := new(In)
	if err := g.requests(body).next(request); err != nil && !errors.Is(err, io.EOF) {
		return out, err
	}
	return method(ctx, request)
}

func unary[In any, Out proto.Message](g *Gateway, path string, method func(context.Context, *In, ...grpc.CallOption) (Out, error)) error {
	return g.route(path, func(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
		response, err := call(ctx, g, r.Body, method)
		if err == nil {
			runtime.ForwardResponseMessage(ctx, g.mux, spelling, w, r, response)
		}
		return err
	})
}

func streaming[In, Out any](g *Gateway, path string, method func(context.Context, *In, ...grpc.CallOption) (grpc.ServerStreamingClient[Out], error)) error {
	return g.route(path, func(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := call(ctx, g, r.Body, method)
		if err == nil {
			forward(ctx, g, w, r, stream.Recv)
		}
		return err
	})
}

func duplex[In, Out any](g *Gateway, path string, method func(context.Context, ...grpc.CallOption) (grpc.BidiStreamingClient[In, Out], error)) error {
	g.duplex[path] = true
	return g.route(path, func(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
		ctx, fail := context.WithCancelCause(ctx)
		defer fail(nil)
		stream, err := method(ctx)
		if err != nil {
			return err
		}
		// Only the handler's return interrupts a read of the body, so this goroutine cannot be waited for.
		go func() {
			if err := relay(g.requests(r.Body), stream); err != nil {
				fail(err)
			}
		}()
		forward(ctx, g, w, r, stream.Recv)
		return nil
	})
}

// relay sends a body's requests, and returns what is wrong with the body. What is wrong with
// the stream is for Recv to tell.
func relay[In, Out any](from *requests, to grpc.BidiStreamingClient[In, Out]) error {
	for open := true; open; {
		request := new(In)
		if err := from.next(request); errors.Is(err, io.EOF) {
			return to.CloseSend()
		} else if err != nil {
			return err
		}
		open = to.Send(request) == nil
	}
	return nil
}

// forward writes each response as a line, and an error as the last.
func forward[Out any](ctx context.Context, g *Gateway, w http.ResponseWriter, r *http.Request, recv func() (*Out, error)) {
	runtime.ForwardResponseStream(ctx, g.mux, spelling, w, r, func() (proto.Message, error) {
		response, err := recv()
		if err == nil {
			return any(response).(proto.Message), nil
		}
		if cause := context.Cause(ctx); cause != ctx.Err() { //nolint:errorlint // These differ just if a cause was given.
			err = cause
		}
		return nil, err
	})
}

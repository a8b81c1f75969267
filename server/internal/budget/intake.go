package budget

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"
)

// Intake bounds the large requests that have begun to arrive. gRPC reads a request whole before
// any of our code sees it, and clients interleave all that they have to send, so without this a
// burst would be in memory before the first of it could be refused.
type Intake struct {
	size, largest int64

	mu       sync.Mutex
	used     int64
	arrivals map[arrivalID]*arrival
	swept    time.Time
}

type arrivalID struct {
	conn   *conn
	stream uint32
}

type arrival struct {
	bytes, missing int64
	moved          time.Time
}

// NewIntake takes so many bytes at a time. Messages past largest are left for gRPC to refuse.
func NewIntake(bytes, largest int) *Intake {
	return &Intake{size: int64(bytes), largest: int64(largest), arrivals: map[arrivalID]*arrival{}}
}

// begin reports whether a request may come, of which some bytes are still missing.
func (in *Intake) begin(id arrivalID, bytes, missing int64) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.used+bytes > in.size && time.Since(in.swept) > patience/10 {
		// The rest of a request never comes if its call was ended from this side.
		in.swept = time.Now()
		in.endAll(func(_ arrivalID, a *arrival) bool { return time.Since(a.moved) > patience })
	}
	if in.used > 0 && in.used+bytes > in.size {
		return false
	}
	in.used, in.arrivals[id] = in.used+bytes, &arrival{bytes, missing, time.Now()}
	id.conn.arriving.Add(1)
	return true
}

// receive counts more bytes of a request, if it is one that has begun.
func (in *Intake) receive(id arrivalID, bytes int64, final bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if a := in.arrivals[id]; a != nil {
		if a.missing, a.moved = a.missing-bytes, time.Now(); a.missing <= 0 || final {
			in.end(id, a)
		}
	}
}

func (in *Intake) forget(c *conn) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.endAll(func(id arrivalID, _ *arrival) bool { return id.conn == c })
}

func (in *Intake) endAll(over func(arrivalID, *arrival) bool) {
	for id, a := range in.arrivals {
		if over(id, a) {
			in.end(id, a)
		}
	}
}

func (in *Intake) end(id arrivalID, a *arrival) {
	in.used -= a.bytes
	delete(in.arrivals, id)
	id.conn.arriving.Add(-1)
}

// Credentials puts a server's connections under the intake, and lets claims find them. The
// server also needs Codec and Registrar.
func (in *Intake) Credentials(inner credentials.TransportCredentials) credentials.TransportCredentials {
	return admission{inner, in}
}

type admission struct {
	credentials.TransportCredentials
	intake *Intake
}

func (a admission) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	secured, info, err := a.TransportCredentials.ServerHandshake(raw)
	if err != nil {
		return nil, nil, err
	}
	return newConn(secured, a.intake), info, nil
}

// errRefused is what Codec makes of a request that the intake has cut off. gRPC keeps only its text.
var errRefused = errors.New(rpctypes.ErrTooManyRequests.Error())

// Registrar returns a registrar whose unary calls answer the intake's refusal with etcd's error.
func Registrar(to grpc.ServiceRegistrar) grpc.ServiceRegistrar { return registrar{to} }

type registrar struct{ next grpc.ServiceRegistrar }

func (r registrar) RegisterService(original *grpc.ServiceDesc, service any) {
	desc := *original
	desc.Methods = slices.Clone(desc.Methods)
	for i, method := range desc.Methods {
		desc.Methods[i].Handler = func(service any, ctx context.Context, decode func(any) error, interceptor grpc.UnaryServerInterceptor) (any, error) {
			response, err := method.Handler(service, ctx, decode, interceptor)
			if status.Code(err) == codes.Internal && strings.HasSuffix(status.Convert(err).Message(), errRefused.Error()) {
				return nil, rpctypes.ErrGRPCRequestTooManyRequests
			}
			return response, err
		}
	}
	r.next.RegisterService(&desc, service)
}

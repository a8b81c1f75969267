package gateway

import (
	"context"
	"errors"
	"math"
	"net"
	"net/http"
	"strings"

	"github.com/gorilla/websocket"
	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"

	"github.com/quorate-db/quorate/server/internal/budget"
)

const (
	// Prefix begins every route.
	Prefix = "/v3/"
	// OldPrefix is what older clients have in its place.
	OldPrefix = "/v3beta/"

	// pipeBytes is the buffer between the gateway and the gRPC server, each way.
	pipeBytes = 256 << 10
	// A request may be twice the largest write, for base64, and this much for names and spaces.
	bodySlack = 4 << 20
)

// Gateway is the handler of all routes under Prefix and OldPrefix.
type Gateway struct {
	mux      *runtime.ServeMux
	pipe     *bufconn.Listener
	conn     *grpc.ClientConn
	maxBytes int64           // of one request's JSON
	duplex   map[string]bool // the routes whose body is a stream of requests
	answers  *budget.Answers
	bodies   *budget.Queue
}

// New returns a gateway to the gRPC server that serves its Listener. bodiesBytes bounds the larger
// bodies of all calls, and workingBytes those whose calls have begun, which take several times their size.
func New(maxRequestBytes int, answers *budget.Answers, bodiesBytes, workingBytes int64) *Gateway {
	g := &Gateway{
		mux:      runtime.NewServeMux(runtime.WithMarshalerOption(runtime.MIMEWildcard, spelling), runtime.WithMetadata(relayMetadata)),
		answers:  answers,
		pipe:     bufconn.Listen(pipeBytes),
		maxBytes: 2*int64(maxRequestBytes) + bodySlack,
		duplex:   map[string]bool{},
	}
	g.bodies = budget.NewQueue(max(bodiesBytes, 2*g.maxBytes), workingBytes)
	var err error
	g.conn, err = grpc.NewClient("passthrough:///gateway",
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return g.pipe.DialContext(ctx) }),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		// Left alone, gRPC would widen each stream's window, which is what we hold for a client that does not read.
		grpc.WithStaticStreamWindowSize(pipeBytes),
		grpc.WithStaticConnWindowSize(16*pipeBytes))
	if err == nil {
		err = g.addRoutes()
	}
	if err != nil {
		panic(err) // The options and routes are constants, and nothing has been dialed.
	}
	return g
}

// Listener yields the gateway's connections.
func (g *Gateway) Listener() net.Listener { return g.pipe }

// Close ends the calls that are left.
func (g *Gateway) Close() error { return errors.Join(g.conn.Close(), g.pipe.Close()) }

func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r = r.Clone(r.Context())
	if rest, ok := strings.CutPrefix(r.URL.Path, OldPrefix); ok {
		r.URL.Path, r.URL.RawPath = Prefix+rest, ""
	}
	// Clients send JSON under any type. The mux would take curl's default for a form, and eat it.
	r.Header.Del("Content-Type")

	switch {
	case websocket.IsWebSocketUpgrade(r):
		g.serveWebSocket(w, r)
	case g.duplex[r.URL.Path] && (r.ContentLength < 0 || r.ContentLength > g.maxBytes):
		g.serveDuplex(w, r)
	default:
		g.serveWhole(w, r)
	}
}

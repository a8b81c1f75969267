package listen

import (
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"time"

	"google.golang.org/grpc/test/bufconn"

	"github.com/quorate-db/quorate/server/internal/edge/transport"
)

const (
	// pipeBytes is the buffer of a Forwarder's connection, each way.
	pipeBytes = 64 << 10
	// pipeIdle is how long that connection outlives its last call.
	pipeIdle = 10 * time.Second
)

// IsGRPC reports whether a request that reached the HTTP server is a gRPC call.
func IsGRPC(r *http.Request) bool {
	return r.ProtoMajor == 2 && transport.IsGRPCType(r.Header.Get("Content-Type"))
}

// Forwarder returns the handler for the gRPC calls on one connection that began with another
// request, as a proxy's may. It passes them on over a connection in memory, which has the addresses
// and the certificate of the real one. So they meet every check and limit that other calls do.
func (s *Splitter) Forwarder(conn net.Conn) http.Handler {
	client := &http.Transport{
		Protocols: new(http.Protocols), MaxConnsPerHost: 1, IdleConnTimeout: pipeIdle, DisableCompression: true,
		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: pipeBytes},
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			pipe := bufconn.Listen(pipeBytes)
			defer pipe.Close()
			go func() {
				if far, err := pipe.Accept(); err == nil {
					s.grpc.Offer(standIn{far, conn})
				}
			}()
			return pipe.DialContext(ctx)
		},
	}
	client.Protocols.SetUnencryptedHTTP2(true)
	return forwarder{client}
}

// standIn is a connection in memory that passes for a client's.
type standIn struct {
	net.Conn
	real net.Conn
}

func (c standIn) LocalAddr() net.Addr  { return c.real.LocalAddr() }
func (c standIn) RemoteAddr() net.Addr { return c.real.RemoteAddr() }
func (c standIn) NetConn() net.Conn    { return c.real }

type forwarder struct{ client *http.Transport }

// ServeHTTP is not httputil.ReverseProxy, which would split an answer that is only a status
// into headers and an empty body. gRPC clients take that for a broken call.
func (f forwarder) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	call := r.Clone(r.Context())
	call.RequestURI, call.URL.Scheme, call.URL.Host = "", "http", "member"
	response, err := f.client.RoundTrip(call)
	if err != nil {
		w.WriteHeader(http.StatusServiceUnavailable) // Clients read this as Unavailable.
		return
	}
	defer response.Body.Close()
	maps.Copy(w.Header(), response.Header)
	w.Header()["Content-Length"], w.Header()["Date"] = nil, nil
	w.WriteHeader(response.StatusCode)
	if response.Header.Get("Grpc-Status") != "" {
		return
	}
	out := flushingWriter{w}
	_, unsent := out.Write(nil) // This sends the headers.
	_, broken := io.Copy(out, response.Body)
	if errors.Join(unsent, broken) != nil {
		response.Trailer = http.Header{"Grpc-Status": {"14"}, "Grpc-Message": {"the connection is closing"}} // Unavailable
	}
	for name, values := range response.Trailer {
		w.Header()[http.TrailerPrefix+name] = values
	}
}

type flushingWriter struct{ to http.ResponseWriter }

func (w flushingWriter) Write(p []byte) (int, error) {
	n, err := w.to.Write(p)
	if err == nil {
		err = http.NewResponseController(w.to).Flush()
	}
	return n, err
}

package gateway

import (
	"bytes"
	"io"
	"net/http"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

const (
	// freeBodyBytes is what a body may have and not count towards maxBodiesBytes.
	freeBodyBytes = 64 << 10
	// maxBodiesBytes bounds the larger bodies of all calls. Each takes several times its size.
	maxBodiesBytes = 32 << 20
	// bodyTimeout is how long a body that is read whole may take to arrive.
	bodyTimeout = time.Minute
)

// serveWhole reads all of the body before the call begins.
func (g *Gateway) serveWhole(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout)) // It fails only for a writer that is not net/http's.
	body, counted, err := g.readBody(w, r)
	defer func() { g.bodies.Add(-counted) }()
	if err != nil {
		runtime.HTTPError(r.Context(), g.mux, spelling, w, r, err)
		return
	}
	_ = control.SetReadDeadline(time.Time{})
	if g.duplex[r.URL.Path] { // It may last for ever.
		g.bodies.Add(-counted)
		counted = 0
	}
	r.Body = asUTF8(bytes.NewReader(body))
	g.dispatch(w, r)
}

// readBody also returns, even with an error, what it has added to g.bodies.
func (g *Gateway) readBody(w http.ResponseWriter, r *http.Request) (body []byte, counted int64, err error) {
	from := http.MaxBytesReader(w, r.Body, g.maxBytes)
	var buffer bytes.Buffer
	if _, err = buffer.ReadFrom(io.LimitReader(from, freeBodyBytes+1)); err == nil && buffer.Len() > freeBodyBytes {
		if counted = r.ContentLength; counted < 0 || counted > g.maxBytes {
			counted = g.maxBytes
		}
		if all := g.bodies.Add(counted); all > maxBodiesBytes && all > counted {
			g.bodies.Add(-counted)
			// A client that is still sending would see a closed connection, and not the answer.
			_, _ = io.Copy(io.Discard, from)
			return nil, 0, rpctypes.ErrGRPCRequestTooManyRequests
		}
		_, err = buffer.ReadFrom(from)
	}
	if err != nil {
		return nil, counted, badRequest(err)
	}
	return buffer.Bytes(), counted, nil
}

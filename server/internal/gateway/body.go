package gateway

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

const (
	// pieceBytes is how much of a body is read at a time. A body of one piece is not counted.
	pieceBytes = 64 << 10
	// bodyTimeout is how long a body that is read whole may take to arrive, and then to get its turn.
	bodyTimeout = 5 * time.Minute
)

// serveWhole reads all of the body before the call begins.
func (g *Gateway) serveWhole(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout)) // It fails only for a writer that is not net/http's.
	body, counted, err := g.readBody(http.MaxBytesReader(w, r.Body, g.maxBytes))
	if g.duplex[r.URL.Path] { // It may last for ever.
		g.bodies.Remove(counted)
		counted = 0
	}
	defer g.bodies.Remove(counted)
	if err != nil {
		runtime.HTTPError(r.Context(), g.mux, spelling, w, r, err)
		return
	}
	_ = control.SetReadDeadline(time.Time{})
	if counted > 0 {
		waiting, cancel := context.WithTimeout(r.Context(), bodyTimeout)
		defer cancel()
		end, err := g.bodies.Turn(waiting, counted)
		if err != nil {
			runtime.HTTPError(r.Context(), g.mux, spelling, w, r, rpctypes.ErrGRPCRequestTooManyRequests)
			return
		}
		defer end()
	}
	r.Body = asUTF8(body)
	g.dispatch(w, r)
}

// readBody counts bytes as they arrive, whatever length was declared. It returns, even with an
// error, how many it has added to g.bodies.
func (g *Gateway) readBody(from io.Reader) (body io.Reader, counted int64, err error) {
	var first bytes.Buffer
	if _, err := first.ReadFrom(io.LimitReader(from, pieceBytes)); err != nil {
		return nil, 0, badRequest(err)
	}
	if first.Len() < pieceBytes {
		return &first, 0, nil
	}
	pieces := []io.Reader{&first}
	for {
		if !g.bodies.Add(pieceBytes) {
			g.bodies.Remove(counted)
			// A client that is still sending would see a closed connection, and not the answer.
			_, _ = io.Copy(io.Discard, from)
			return nil, 0, rpctypes.ErrGRPCRequestTooManyRequests
		}
		counted += pieceBytes
		piece := bytes.NewBuffer(make([]byte, 0, pieceBytes))
		// ReadFrom grows a buffer that has less than MinRead to spare.
		_, err := io.CopyN(piece, from, pieceBytes-bytes.MinRead)
		switch pieces = append(pieces, piece); {
		case errors.Is(err, io.EOF):
			return io.MultiReader(pieces...), counted, nil
		case err != nil:
			return nil, counted, badRequest(err)
		}
	}
}

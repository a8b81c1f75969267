package gateway

import (
	"context"
	"net/http"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/quorate-db/quorate/server/internal/budget"
)

type relayKey struct{}

// relayed returns a request whose call claims memory through a new relay, which the caller closes.
func (g *Gateway) relayed(r *http.Request, hangUp func()) (*http.Request, *budget.Relay) {
	relay := g.answers.NewRelay(r.RemoteAddr, hangUp)
	return r.WithContext(context.WithValue(r.Context(), relayKey{}, relay)), relay
}

func relayMetadata(ctx context.Context, _ *http.Request) metadata.MD {
	return ctx.Value(relayKey{}).(*budget.Relay).Metadata()
}

// dispatch runs the route of a request over HTTP.
func (g *Gateway) dispatch(w http.ResponseWriter, r *http.Request) {
	r, relay := g.relayed(r, func() { _ = http.NewResponseController(w).SetWriteDeadline(time.Now()) })
	defer relay.Close()
	g.mux.ServeHTTP(relayWriter{w, relay}, r)
}

type relayWriter struct {
	http.ResponseWriter
	relay *budget.Relay
}

func (w relayWriter) Write(answer []byte) (int, error) {
	return w.relay.Write(w.ResponseWriter, answer)
}

// FlushError is for http.ResponseController.
func (w relayWriter) FlushError() error {
	return w.relay.Send(http.NewResponseController(w.ResponseWriter).Flush)
}

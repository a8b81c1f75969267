package server

import (
	"net/http"

	"github.com/quorate-db/quorate/server/internal/edge/transport"
	"github.com/quorate-db/quorate/server/internal/gateway"
)

// addGateway serves the gRPC services as JSON too. It must come before the step of close that
// stops rpcs is registered, so that the gateway's calls drain with all others.
func (m *member) addGateway(routes *http.ServeMux, rpcs *transport.Server) {
	if !m.cfg.Gateway {
		return
	}
	json := gateway.New(m.cfg.MaxRequestBytes, m.answers, m.budgets.JSONBodies, m.budgets.JSONAtWork)
	routes.Handle(gateway.Prefix, json)
	routes.Handle(gateway.OldPrefix, json)
	served := make(chan struct{})
	go func() {
		defer close(served)
		m.logServeError(rpcs.Serve(json.Listener()))
	}()
	m.onClose(func() error {
		defer func() { <-served }()
		return json.Close()
	})
}

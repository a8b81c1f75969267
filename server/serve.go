package server

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/server/internal/edge/transport"
	"github.com/quorate-db/quorate/server/internal/listen"
	"github.com/quorate-db/quorate/server/internal/web"
)

const (
	// drainTimeout is how long a stopping member lets its calls finish.
	drainTimeout = 2 * time.Second
	// monitorIdle keeps forgotten connections from using up the few of the metrics ports.
	monitorIdle = 10 * time.Minute
)

// serve answers on the client ports until close.
func (m *member) serve() {
	rpcs := m.newGRPCServer()
	m.rpcs = rpcs
	m.addServices(m.meter.Registrar(rpcs))
	routes := m.routes()
	m.addGateway(routes, rpcs)

	var (
		serving   sync.WaitGroup
		splitters []*listen.Splitter
		pages     []*http.Server
	)
	answer := func(split *listen.Splitter, server *http.Server) {
		splitters, pages = append(splitters, split), append(pages, server)
		serving.Go(func() { m.logServeError(server.Serve(split.HTTP())) })
	}
	newPages := func(routes http.Handler) *http.Server { return web.NewServer(routes, streamLimit(m.cfg), m.log) }

	if len(m.ports.http) > 0 {
		answer(listen.OnlyHTTP(m.ports.http, m.log), newPages(m.guard(routes)))
		routes = http.NewServeMux()
		m.addStatusRoute(routes)
	}
	if len(m.ports.client) > 0 {
		clients := listen.Split(m.ports.client, m.gate.Opened(), m.log)
		serving.Go(func() { m.logServeError(rpcs.Serve(clients.GRPC())) })
		answer(clients, web.ForwardGRPC(newPages(m.guard(routes)), clients))
	}
	if len(m.ports.metrics) > 0 {
		monitors := newPages(m.monitorRoutes())
		monitors.IdleTimeout = monitorIdle
		answer(listen.OnlyHTTP(m.ports.metrics, m.log), monitors)
	}
	m.logListening()
	m.onClose(func() error {
		for _, split := range splitters {
			split.Close()
		}
		m.gate.Close()
		drain(rpcs, pages)
		serving.Wait()
		return nil
	})
}

func (m *member) logServeError(err error) {
	if err != nil && !errors.Is(err, net.ErrClosed) && !errors.Is(err, http.ErrServerClosed) {
		m.log.Error("stopped serving clients", zap.Error(err))
	}
}

// drain tells clients to go elsewhere, and after drainTimeout hangs up on them.
func drain(rpcs *transport.Server, pages []*http.Server) {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	var draining sync.WaitGroup
	for _, server := range pages {
		draining.Go(func() {
			if server.Shutdown(ctx) != nil {
				server.Close()
			}
		})
	}
	rpcs.Shutdown(ctx)
	draining.Wait()
}

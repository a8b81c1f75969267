package server

import (
	"context"
	"net/http"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/server/internal/web"
)

// monitorRoutes returns what --listen-metrics-urls serve.
func (m *member) monitorRoutes() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", m.meter.Handler())
	web.Health{
		Log: m.replica, Ready: m.gate.Opened(), ReadStore: m.readStore, Alarms: m.alarms.Active, Learner: m.node.Learner, Tally: m.meter,
	}.Register(mux)
	return mux
}

// routes returns the HTTP routes for clients.
func (m *member) routes() *http.ServeMux {
	mux := m.monitorRoutes()
	mux.HandleFunc("GET /version", web.Version)
	if m.cfg.Pprof {
		web.RegisterProfiles(mux)
	}
	return mux
}

func (m *member) guard(routes http.Handler) http.Handler {
	return web.Access{Routes: routes, Origins: m.cfg.Origins, Hosts: m.cfg.Hosts, AuthEnabled: m.certificatesNameUsers}
}

func (m *member) readStore(ctx context.Context) error {
	_, err := m.store.Range(ctx, &pb.RangeRequest{Key: []byte("health"), KeysOnly: true})
	return err
}

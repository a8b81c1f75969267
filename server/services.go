package server

import (
	"context"
	"net/http"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/quorate-db/quorate/server/internal/cluster"
	"github.com/quorate-db/quorate/server/internal/kv"
	"github.com/quorate-db/quorate/server/internal/lease"
	"github.com/quorate-db/quorate/server/internal/maintenance"
	"github.com/quorate-db/quorate/server/internal/web"
)

// addServices registers the gRPC services and starts their background work.
func (m *member) addServices(to grpc.ServiceRegistrar) {
	pb.RegisterKVServer(to, &kv.Service{
		Log: m.replica, Store: m.store, MaxRequestBytes: m.cfg.MaxRequestBytes, MaxTxnOps: m.cfg.MaxTxnOps,
	})

	pb.RegisterLeaseServer(to, &lease.Service{Log: m.replica, State: &m.leases, Store: m.store, MinTTL: m.cfg.MinLeaseTTL()})
	m.spawn((&lease.Expiry{Log: m.replica, State: &m.leases, ElectionTimeout: m.cfg.ElectionTimeout, Logger: m.log}).Run)

	pb.RegisterClusterServer(to, &cluster.Service{Log: m.replica, Profiles: &m.profiles})

	pb.RegisterMaintenanceServer(to, &maintenance.Service{Log: m.replica, Store: m.store})

	probe := health.NewServer()
	probe.SetServingStatus("", healthpb.HealthCheckResponse_NOT_SERVING)
	healthpb.RegisterHealthServer(to, probe)
	m.spawn(func(ctx context.Context) {
		m.becomeReady(ctx, func() { probe.SetServingStatus("", healthpb.HealthCheckResponse_SERVING) })
	})
}

// routes returns the HTTP routes of the client port.
func (m *member) routes() *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /version", web.Version)
	mux.Handle("GET /health", web.Health{Log: m.replica, Ready: m.gate.Opened()})
	return mux
}

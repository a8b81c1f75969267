package server

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/quorate-db/quorate/proto/v3electionpb"
	"github.com/quorate-db/quorate/proto/v3lockpb"
	"github.com/quorate-db/quorate/server/internal/concurrency"
	"github.com/quorate-db/quorate/server/internal/kv"
	"github.com/quorate-db/quorate/server/internal/lease"
	"github.com/quorate-db/quorate/server/internal/rpc"
	"github.com/quorate-db/quorate/server/internal/watch"
)

// addServices registers the gRPC services and starts their background work.
func (m *member) addServices(to grpc.ServiceRegistrar) {
	m.addAuth(to)

	keys := &kv.Service{
		Log: m.auth, Guard: m.auth, Store: m.store, Answers: m.answers, MaxRequestBytes: m.cfg.MaxRequestBytes, MaxTxnOps: m.cfg.MaxTxnOps,
	}
	keys.Register(to)

	leases := &lease.Service{
		Responder: m.leaseResponder(), Log: m.auth, Cluster: m.replica, Guard: m.auth, Store: m.store, Answers: m.answers, MinTTL: m.cfg.MinLeaseTTL(),
	}
	leases.Register(to)
	m.spawn((&lease.Expiry{Log: m.replica, State: &m.leases, ElectionTimeout: m.cfg.ElectionTimeout, Logger: m.log}).Run)

	watches := &watch.Service{
		Store: m.store, Stamp: m.replica.Stamp, Opened: m.node.Watch, Sent: m.meter.SentEvents, Permit: m.auth.PermitWatch,
		ProgressInterval: m.cfg.WatchProgressInterval, FragmentBytes: rpc.MaxMessageBytes(m.cfg.MaxRequestBytes),
		MaxWatches: m.budgets.Watches, Answers: m.answers, Exhausted: m.memory.Exhausted,
	}
	pb.RegisterWatchServer(to, watches)

	below := concurrency.Services{KV: keys, Leases: leases, Watch: watches, Bind: m.gate.Bind}
	v3lockpb.RegisterLockServer(to, &concurrency.Lock{Services: below})
	v3electionpb.RegisterElectionServer(to, &concurrency.Election{Services: below})

	m.addOperations(to)

	probe := health.NewServer()
	probe.SetServingStatus("", healthpb.HealthCheckResponse_NOT_SERVING)
	healthpb.RegisterHealthServer(to, probe)
	m.spawn(func(ctx context.Context) {
		m.becomeReady(ctx, func() { probe.SetServingStatus("", healthpb.HealthCheckResponse_SERVING) })
	})
}

func (m *member) leaseResponder() lease.Responder {
	return lease.Responder{State: &m.leases, MayRenew: m.users.MayRenew(m.store)}
}

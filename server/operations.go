package server

import (
	"context"
	"io"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/statuspb"
	"github.com/quorate-db/quorate/server/internal/alarm"
	"github.com/quorate-db/quorate/server/internal/autocompact"
	"github.com/quorate-db/quorate/server/internal/cluster"
	"github.com/quorate-db/quorate/server/internal/maintenance"
	"github.com/quorate-db/quorate/server/internal/rpc"
	"github.com/quorate-db/quorate/server/internal/status"
)

// StatusQuery says which members to ask for their knowledge of the cluster, and how to show it.
type StatusQuery = status.Query

// PrintStatus writes the answer of the first member that gives one. It needs no quorum.
func PrintStatus(ctx context.Context, q StatusQuery, w io.Writer) error {
	return status.Print(ctx, q, w)
}

// addOperations registers the services with which a cluster is run, and starts its upkeep.
func (m *member) addOperations(to grpc.ServiceRegistrar) {
	members := &cluster.Service{
		Log: m.replica, Permit: m.auth.PermitRoot, Profiles: &m.profiles, MaxLag: m.cfg.ElectionTimeout, Logger: m.log, Promoted: m.meter.Promoted,
		Rules: cluster.Rules{Strict: m.cfg.StrictReconfigCheck, MaxLearners: m.cfg.MaxLearners}, FounderName: m.founderName,
	}
	pb.RegisterClusterServer(to, members)
	m.members.Store(members)
	m.spawn(members.KeepLevel)
	pb.RegisterMaintenanceServer(to, &maintenance.Service{
		Log: m.replica, Store: m.store, Alarms: &m.alarms, Capacity: m.capacity.Bytes,
	})
	statuspb.RegisterStatusServer(to, m.statusService())

	if m.cfg.KeepFor > 0 {
		m.compactBy(autocompact.KeepFor(m.cfg.KeepFor))
	} else if m.cfg.KeepRevisions > 0 {
		m.compactBy(autocompact.KeepRevisions(m.cfg.KeepRevisions))
	}
}

// founderName returns the name that --initial-cluster gives a founding member, or nothing.
func (m *member) founderName(id consensus.MemberID) string {
	founder, _ := m.identity.Founding.Peer(id)
	for name, urls := range m.cfg.InitialCluster {
		if m.identity.Founding.Epoch == 1 && slices.Equal(urls.Strings(), founder.URLs) {
			return name
		}
	}
	return ""
}

func (m *member) statusService() *status.Service {
	return &status.Service{
		Cluster: m.identity.Cluster, Self: m.identity.Member, Status: m.node.Status, Patience: m.cfg.ElectionTimeout / 2,
		ProfileOf: m.profiles.Of, Repairs: m.repairs.Recent,
	}
}

func (m *member) compactBy(policy autocompact.Policy) {
	m.spawn((&autocompact.Compactor{Policy: policy, Log: m.replica, Store: m.store, Logger: m.log}).Run)
}

// addChecks sets up what requests must pass, once the node runs.
func (m *member) addChecks() {
	m.gate.LimitLearner(m.node)
	m.gate.Limit(rpc.Limits{Calls: m.budgets.Calls, EarlyBytes: m.budgets.EarlyRequests, Pressure: m.memory.Pressure})
	if m.cfg.QuotaBytes > 0 {
		quota := &alarm.Quota{
			Bytes: int64(m.cfg.QuotaBytes), Self: m.identity.Member, Store: m.store, Alarms: &m.alarms, Log: m.replica, Logger: m.log,
		}
		m.replica.Screen(quota)
	}
}

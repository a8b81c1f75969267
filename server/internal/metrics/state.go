package metrics

import (
	"context"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/auth"
	"github.com/quorate-db/quorate/server/internal/replica"
	"github.com/quorate-db/quorate/server/internal/upkeep/repairs"
	"github.com/quorate-db/quorate/server/internal/version"
)

// probeInterval is how often the round trip to each peer is measured, and the most it may take.
const probeInterval = 15 * time.Second

// Member is what is read at each scrape.
type Member struct {
	Node    *replica.Node
	Replica *replica.Replica
	Store   *mvcc.Store
	// Capacity returns how large the store can grow.
	Capacity func() int64
	Users    *auth.State
	Repairs  *repairs.State
}

// Follow adds a member's state to the metrics, and returns the task that keeps up with its
// leaders and probes its peers.
func (m *Meter) Follow(member Member) func(context.Context) {
	m.registry.MustRegister(member)
	return func(ctx context.Context) {
		var tasks sync.WaitGroup
		tasks.Go(func() { m.countLeaders(ctx, member.Node) })
		tasks.Go(func() { m.probePeers(ctx, member.Node) })
		tasks.Go(func() { m.followCompactions(ctx, member.Store) })
		tasks.Wait()
	}
}

// countLeaders passes over a leader that goes on in a new epoch, with no time without one between.
func (m *Meter) countLeaders(ctx context.Context, node *replica.Node) {
	var last consensus.MemberID
	for {
		l := node.Leadership()
		if l.Leader != 0 && l.Leader != last {
			m.leaderChanges.Inc()
		}
		last = l.Leader
		select {
		case <-l.Changed:
		case <-ctx.Done():
			return
		}
	}
}

// probePeers also probes when the leader changes, so that a new member soon has a figure.
func (m *Meter) probePeers(ctx context.Context, node *replica.Node) {
	for ctx.Err() == nil {
		changed := node.Leadership().Changed
		round, cancel := context.WithTimeout(ctx, probeInterval)
		var probes sync.WaitGroup
		for _, p := range node.Status().Peers {
			if p.Connected {
				probes.Go(func() {
					if took, err := node.RoundTrip(round, p.ID); err == nil {
						m.roundTrips.WithLabelValues(p.ID.String()).Observe(took.Seconds())
					}
				})
			}
		}
		select {
		case <-round.Done():
		case <-changed:
		}
		cancel()
		probes.Wait()
	}
}

// Describe names nothing, since the peers come and go.
func (Member) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (m Member) Collect(to chan<- prometheus.Metric) {
	status := m.Node.Status()
	m.collectLog(sink(to), status)
	m.collectPeers(sink(to), status)
	m.collectStore(sink(to))
	m.collectRepairs(sink(to))
	collectFiles(sink(to))
}

func (m Member) collectLog(to sink, s consensus.Status) {
	self := m.Replica.ID()
	to.gauge("etcd_server_id", "This member's ID.", 1, "server_id", self.String())
	to.gauge("etcd_server_version", "The version of etcd that is matched.", 1, "server_version", version.Etcd)
	to.gauge("etcd_cluster_version", "The same, without its patch level.", 1, "cluster_version", version.EtcdCluster[:strings.LastIndexByte(version.EtcdCluster, '.')])
	to.gauge("etcd_server_go_version", "The version of Go.", 1, "server_go_version", runtime.Version())
	to.gauge("quorate_version", "The version of quorate.", 1, "version", version.Quorate)

	to.gauge("etcd_server_has_leader", "Whether a leader is known.", oneIf(s.Leader != 0))
	to.gauge("etcd_server_is_leader", "Whether this member leads.", oneIf(s.Leader == self))
	to.gauge("etcd_server_is_learner", "Whether this member is a learner.", oneIf(m.Node.Learner()))
	to.gauge("etcd_server_proposals_committed_total", "The last decided slot.", float64(s.Decided))
	to.gauge("etcd_server_proposals_applied_total", "The last applied slot.", float64(s.Applied))
	to.gauge("etcd_server_proposals_pending", "Commands that callers on this member wait for.", float64(s.Pending))
	to.counter("etcd_server_proposals_failed_total", "Commands whose callers got no result.", float64(m.Replica.Failures()))
	to.counter("etcd_server_heartbeat_send_failures_total", "Times that this member led, and was late with a heartbeat.", float64(s.LateHeartbeats))
	for _, name := range []string{"etcd_server_slow_read_indexes_total", "etcd_server_read_indexes_failed_total"} {
		to.counter(name, "Linearizable reads that no leader confirmed in time.", float64(m.Replica.LateReads()))
	}

	to.gauge("quorate_ballot_round", "The round of the highest ballot promised.", float64(s.Ballot.Round))
	to.gauge("quorate_epoch", "The epoch of the membership.", float64(s.Membership.Epoch))
	to.counter("quorate_member_repairs_total", "Members that the cluster took back after they lost their past.", float64(s.Membership.Repairs))
	to.gauge("quorate_awaiting_repair", "Whether this member has lost its past, and waits to be taken back.", oneIf(s.RepairWaitsFor != ""))
	to.gauge("quorate_quorum_silence_seconds", "On a leader, the age of the newest heartbeat that a quorum acknowledged.", s.QuorumSilence.Seconds())
	for stage, slot := range map[string]consensus.Slot{
		"floor": s.Floor, "applied": s.Applied, "decided": s.Decided, "voted": s.Voted, "proposed": s.Proposed,
	} {
		to.gauge("quorate_slot", "The last slot at each stage.", float64(slot), "stage", stage)
	}
}

func (m Member) collectPeers(to sink, s consensus.Status) {
	self := m.Replica.ID().String()
	for _, p := range s.Membership.Peers {
		to.gauge("etcd_network_known_peers", "A member of the cluster.", 1, "Local", self, "Remote", p.ID.String())
	}
	for _, p := range s.Peers {
		id, traffic := p.ID.String(), m.Node.Traffic(p.ID)
		to.gauge("etcd_network_active_peers", "Whether a peer is connected.", oneIf(p.Connected), "Local", self, "Remote", id)
		to.counter("etcd_network_disconnected_peers_total", "Connections to a peer that were lost.", float64(traffic.Losses), "Local", self, "Remote", id)
		to.counter("etcd_network_peer_received_failures_total", "Frames from a peer that were refused.", float64(traffic.Refused), "From", id)
		to.counter("etcd_network_peer_sent_bytes_total", "Bytes of frames sent to a peer.", float64(traffic.Sent), "To", id)
		to.counter("etcd_network_peer_received_bytes_total", "Bytes of frames received from a peer.", float64(traffic.Received), "From", id)
		to.counter("etcd_network_peer_sent_failures_total", "Frames for a peer that were dropped, and dials that failed.", float64(traffic.Failures), "To", id)
		to.gauge("quorate_peer_applied_slot", "The last slot that a peer is known to have applied.", float64(p.Applied), "peer", id)
		to.gauge("quorate_peer_silence_seconds", "The time since a peer was heard.", p.Silence.Seconds(), "peer", id)
	}
}

// sink takes labels as name, value, name, value.
type sink chan<- prometheus.Metric

func (s sink) gauge(name, help string, value float64, labels ...string) {
	s.add(prometheus.GaugeValue, name, help, value, labels)
}

func (s sink) counter(name, help string, value float64, labels ...string) {
	s.add(prometheus.CounterValue, name, help, value, labels)
}

func (s sink) add(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	fixed := prometheus.Labels{}
	for pair := range slices.Chunk(labels, 2) {
		fixed[pair[0]] = pair[1]
	}
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, fixed), kind, value)
}

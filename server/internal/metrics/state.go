package metrics

import (
	"context"
	"math"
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
	"github.com/quorate-db/quorate/server/internal/version"
)

// probeInterval is how often the round trip to each peer is measured, and the most it may take.
const probeInterval = 15 * time.Second

// Member is what is read at each scrape.
type Member struct {
	Node    *replica.Node
	Replica *replica.Replica
	Store   *mvcc.Store
	// QuotaBytes is zero or less for no limit.
	QuotaBytes int
	Users      *auth.State
}

// Follow adds a member's state to the metrics, and returns the task that keeps up with its
// leaders and probes its peers.
func (m *Meter) Follow(member Member) func(context.Context) {
	m.registry.MustRegister(member)
	return func(ctx context.Context) {
		var tasks sync.WaitGroup
		tasks.Go(func() { m.countLeaders(ctx, member.Node) })
		tasks.Go(func() { m.probePeers(ctx, member.Node) })
		tasks.Wait()
	}
}

func (m *Meter) countLeaders(ctx context.Context, node *replica.Node) {
	var last consensus.Leadership
	for {
		l := node.Leadership()
		if l.Leader != 0 && (l.Leader != last.Leader || l.Term != last.Term) {
			m.leaderChanges.Inc()
			last = l
		}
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

	to.gauge("quorate_ballot_round", "The round of the highest ballot promised.", float64(s.Ballot.Round))
	to.gauge("quorate_epoch", "The epoch of the membership.", float64(s.Membership.Epoch))
	to.gauge("quorate_quorum_silence_seconds", "On a leader, the age of the newest heartbeat that a quorum acknowledged.", s.QuorumSilence.Seconds())
	for stage, slot := range map[string]consensus.Slot{
		"floor": s.Floor, "applied": s.Applied, "decided": s.Decided, "voted": s.Voted, "proposed": s.Proposed,
	} {
		to.gauge("quorate_slot", "The last slot at each stage.", float64(slot), "stage", stage)
	}
}

func (m Member) collectPeers(to sink, s consensus.Status) {
	for _, p := range s.Peers {
		id, traffic := p.ID.String(), m.Node.Traffic(p.ID)
		to.gauge("etcd_network_active_peers", "Whether a peer is connected.", oneIf(p.Connected), "Local", m.Replica.ID().String(), "Remote", id)
		to.counter("etcd_network_peer_sent_bytes_total", "Bytes of frames sent to a peer.", float64(traffic.Sent), "To", id)
		to.counter("etcd_network_peer_received_bytes_total", "Bytes of frames received from a peer.", float64(traffic.Received), "From", id)
		to.counter("etcd_network_peer_sent_failures_total", "Frames for a peer that were dropped, and dials that failed.", float64(traffic.Failures), "To", id)
		to.gauge("quorate_peer_applied_slot", "The last slot that a peer is known to have applied.", float64(p.Applied), "peer", id)
		to.gauge("quorate_peer_silence_seconds", "The time since a peer was heard.", p.Silence.Seconds(), "peer", id)
	}
}

func (m Member) collectStore(to sink) {
	stats, quota := m.Store.Stats(), math.Inf(1) // Alerts divide by it.
	if m.QuotaBytes > 0 {
		quota = float64(m.QuotaBytes)
	}
	to.gauge("etcd_server_quota_backend_bytes", "The quota.", quota)
	to.gauge("etcd_mvcc_db_total_size_in_bytes", "The size of the store's files, or of its content if that is more.", float64(max(m.Store.DiskBytes(), stats.ContentBytes, 1)))
	to.gauge("etcd_mvcc_db_total_size_in_use_in_bytes", "The size of the store's content, which the quota bounds.", float64(stats.ContentBytes))
	to.gauge("etcd_debugging_auth_revision", "The revision of users and roles.", float64(m.Users.Revision()))
	to.gauge("etcd_debugging_mvcc_keys_total", "Live keys.", float64(stats.Keys))
	to.gauge("etcd_debugging_mvcc_current_revision", "The store's revision.", float64(m.Store.Revision()))
	to.gauge("etcd_debugging_mvcc_compact_revision", "The revision of the last compaction.", float64(max(m.Store.Compacted(), 0)))
	to.gauge("etcd_debugging_mvcc_watcher_total", "Watches.", float64(stats.Watches))
	to.gauge("etcd_debugging_mvcc_slow_watcher_total", "Watches that are catching up.", float64(stats.SlowWatches))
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

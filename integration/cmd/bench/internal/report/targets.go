package report

import (
	"math"
	"slices"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// heartbeatMilliseconds is the default of both servers, which the benchmark does not change.
const heartbeatMilliseconds = 100

// allTargets is what quorate sets out to reach. A ratio is to etcd's figure in the same cell.
func allTargets(set results.Set) []target {
	type series = results.Series
	ratio := func(f results.Figure) measure { return measure{of: func(s series) float64 { return set.Ratio(s, f) }} }
	speed := ratio(results.Throughput)
	speed.limit, speed.byCPU = set.LimitRatio, func(s series) float64 { return 1 / set.Ratio(s, results.CPU) }
	heartbeatsLate := measure{of: func(s series) float64 {
		return (s.Median(results.Gap) - float64(s.ElectionTimeout.Milliseconds())) / heartbeatMilliseconds
	}}
	failed := measure{of: func(s series) float64 { return s.Sum(results.Failed) }}
	slowdown := measure{of: func(s series) float64 { return s.Median(results.CompactingP99) / s.Median(results.P99) }}

	ours := set.Where(series.LeaseReads)
	cells := func(e results.Experiment, workloads ...string) results.Set {
		return ours.Of(e).Where(func(s series) bool { return slices.Contains(workloads, s.Workload) })
	}
	inPaper := func(s series) bool { return s.Headline() && s.At == results.Leader }
	twelve, quorum := ours.Where(inPaper), set.Where(series.QuorumReads).Where(inPaper)
	busyWriters := func(s series) bool { return s.Workload == "write" && s.Clients == 200 }
	keepAlives := cells(results.Matrix, "keepalive").Where(func(s series) bool { return s.At == results.Leader })
	million := ours.Where(func(s series) bool { return s.Keys == 1_000_000 })
	atFollower := ours.Of(results.Continents).Where(func(s series) bool { return s.At == results.Follower && s.Members == 3 })
	after := func(timeoutGiven bool, faults ...results.Fault) results.Set {
		return ours.Where(func(s series) bool {
			return slices.Contains(faults, s.Fault) && timeoutGiven == (s.ElectionTimeout != 0)
		})
	}
	moreChanges := measure{of: func(s series) float64 {
		for _, etcd := range set.Where(func(other series) bool { return other.Cell == s.Cell && other.System == set.Baseline() }) {
			return s.Sum(results.LeaderChanges) - etcd.Sum(results.LeaderChanges)
		}
		return math.NaN()
	}}

	return []target{
		{"the paper's cells: throughput", 12, twelve, speed, meanAtLeast(2.6)},
		{"the paper's cells: throughput", 12, twelve, speed, atLeast(1.8)},
		{"the paper's cells: p99", 12, twelve, ratio(results.P99), atMost(1)},
		{"the paper's cells: CPU of 200 writers", 2, twelve.Where(busyWriters), ratio(results.CPU), atMost(0.5)},
		{"the paper's cells: throughput with quorum reads", 6, quorum, speed, atLeast(1.3)},
		{"each kind of request alone: throughput", 120, ours.Of(results.Matrix), speed, atLeast(1)},
		{"keepalives at the leader: throughput", 5, keepAlives, speed, atLeast(1)},
		{"etcd's own program: throughput", 20, ours.Of(results.Tool), speed, meanAtLeast(1.8)},
		{"etcd's own program: throughput", 20, ours.Of(results.Tool), speed, atLeast(1.2)},
		{"one writer at all endpoints: throughput", 1, cells(results.Writes, "put"), speed, atLeast(1.8)},
		{"one writer at all endpoints: p99", 1, cells(results.Writes, "put"), ratio(results.P99), atMost(1)},
		{"puts of 100 KB: throughput", 2, cells(results.Writes, "put-100k"), speed, atLeast(2)},
		{"pages of 500 values: throughput", 2, cells(results.Lists, "pages"), speed, atLeast(2)},
		{"one long list: throughput", 1, cells(results.Lists, "list"), speed, atLeast(1.5)},
		{"keys alone: throughput", 3, cells(results.Lists, "pages-keys", "list-keys"), speed, atLeast(1)},
		{"a snapshot: throughput", 1, cells(results.Lists, "snapshot"), speed, atLeast(1)},
		{"HashKV: throughput", 1, cells(results.Lists, "hash"), speed, atLeast(1)},
		{"events to many watchers: throughput", 1, cells(results.Watch, "fanout"), speed, atLeast(1.5)},
		{"events to many watchers: CPU", 1, cells(results.Watch, "fanout"), ratio(results.CPU), atMost(0.25)},
		{"a light load: memory of the largest member", 1, ours.Of(results.Paced), ratio(results.Memory), atMost(1)},
		{"a light load: CPU", 1, ours.Of(results.Paced), ratio(results.CPU), atMost(0.5)},
		{"the Kubernetes-like mix: throughput", 1, ours.Of(results.Kubernetes), speed, atLeast(1.5)},
		{"a million keys: memory", 1, million, ratio(results.Memory), atMost(0.25)},
		{"a million keys: write p99 in a compaction, over the usual", 1, million, slowdown, atMost(1.5)},
		{"three continents: 200 writers, % of the limit", 2, ours.Of(results.Continents).Where(busyWriters), measure{of: set.ShareOfLimit}, atLeast(95)},
		// Up to a tenth of the round trip goes to syncs and to the client's own hop.
		{"three continents: round trips at a follower", 2, atFollower, measure{of: series.RoundTrips}, atMost(1.1)},
		{"kill -9: gap", 2, ours.Where(func(s series) bool { return s.Fault == results.Kill }), ratio(results.Gap), atMost(1.0 / 3)},
		{"a freeze or a cut, with no timing flag: gap", 2, after(false, results.Freeze, results.Cut), ratio(results.Gap), atMost(0.5)},
		{"a freeze: heartbeats past a given election timeout", 1, after(true, results.Freeze), heartbeatsLate, atMost(2)},
		{"a failover: writes that failed", 5, ours.Of(results.Failover), failed, atMost(0)},
		{"under stress: changes of leader beyond etcd's", 4, ours.Of(results.Stability), moreChanges, atMost(0)},
	}
}

package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// heartbeatMilliseconds is the default of both servers, which the benchmark does not change.
const heartbeatMilliseconds = 100

// A target is a bound on a value of some of quorate's series.
type target struct {
	what string
	// cells is how many series a full run has for it. With fewer there is no verdict.
	cells   int
	of      results.Set
	value   func(results.Series) float64
	summary func([]float64) float64
	bound   bound
}

type bound struct {
	words string
	limit float64
	holds func(value, limit float64) bool
}

func atLeast(limit float64) bound {
	return bound{"at least", limit, func(value, limit float64) bool { return value >= limit }}
}

func atMost(limit float64) bound {
	return bound{"at most", limit, func(value, limit float64) bool { return value <= limit }}
}

func allTargets(set results.Set) []target {
	type series = results.Series
	ratio := func(f results.Figure) func(series) float64 {
		return func(s series) float64 { return set.Ratio(s, f) }
	}
	ours := set.Where(series.LeaseReads)
	twelve := ours.Where(series.Headline)
	quorum := set.Where(func(s series) bool { return s.QuorumReads() && s.Headline() })
	busyWriters := func(s series) bool { return s.Workload == "write" && s.Clients == 200 }
	atFollower := ours.Of(results.Continents).Where(func(s series) bool { return s.AtFollower && s.Members == 3 })
	after := func(f results.Fault) results.Set { return ours.Where(func(s series) bool { return s.Fault == f }) }
	heartbeatsLate := func(s series) float64 {
		return (s.Median(results.Gap) - float64(s.ElectionTimeout.Milliseconds())) / heartbeatMilliseconds
	}
	failed := func(s series) float64 { return s.Sum(results.Failed) }
	lowest, highest, speed := slices.Min[[]float64], slices.Max[[]float64], ratio(results.Throughput)
	return []target{
		{"throughput at one site over etcd's, geometric mean", 12, twelve, speed, results.GeometricMean, atLeast(2)},
		{"the same, lowest", 12, twelve, speed, lowest, atLeast(1.5)},
		{"p99 over etcd's, highest", 12, twelve, ratio(results.P99), highest, atMost(1)},
		{"workload B with quorum reads over etcd's, lowest", 6, quorum, speed, lowest, atLeast(1.3)},
		{"the Kubernetes-like mix over etcd's", 1, ours.Of(results.Kubernetes), speed, lowest, atLeast(1.5)},
		{"server CPU per write at 200 clients over etcd's, highest", 2, twelve.Where(busyWriters), ratio(results.CPU), highest, atMost(0.5)},
		{"three continents, 200 writers, % of clients / round trip, lowest", 2, ours.Of(results.Continents).Where(busyWriters), set.ShareOfLimit, lowest, atLeast(95)},
		// Up to a tenth of the round trip goes to syncs and to the client's own hop.
		{"round trips of a write or read at a follower, highest", 2, atFollower, series.RoundTrips, highest, atMost(1.1)},
		{"gap after kill -9 over etcd's, highest", 2, after(results.Kill), ratio(results.Gap), highest, atMost(1.0 / 3)},
		{"gap after a freeze, in heartbeats past the election timeout", 1, after(results.Freeze), heartbeatsLate, highest, atMost(2)},
		{"writes that failed in a failover, highest", 3, ours.Of(results.Failover), failed, highest, atMost(0)},
	}
}

// targets has a row for each target that the set says something about.
func targets(set results.Set) table {
	t := table{{"what", "target", "measured", "met"}}
	if !results.Is(set.Baseline(), results.Etcd) {
		return t
	}
	for _, target := range allTargets(set) {
		var values []float64
		for _, s := range target.of {
			if value := target.value(s); !math.IsNaN(value) {
				values = append(values, value)
			}
		}
		if len(values) == 0 {
			continue
		}
		measured, verdict := target.summary(values), "no"
		if len(values) != target.cells {
			verdict = fmt.Sprintf("%d of %d cells", len(values), target.cells)
		} else if target.bound.holds(measured, target.bound.limit) {
			verdict = "yes"
		}
		t = append(t, []string{target.what, fmt.Sprintf("%s %.2g", target.bound.words, target.bound.limit), number(measured, 2), verdict})
	}
	return t
}

package report

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

var titles = map[results.Experiment]string{
	results.Site:       "One site",
	results.Matrix:     "Each kind of request alone",
	results.Tool:       "etcd's own benchmark program",
	results.Writes:     "One writer, and large values",
	results.Lists:      "Lists among scattered keys",
	results.Paced:      "A light load",
	results.APIServer:  "Kubernetes' API server",
	results.Soak:       "A long run with compactions",
	results.Kubernetes: "A Kubernetes-like mix",
	results.Continents: "Three continents",
	results.Failover:   "Leader failure",
	results.Stability:  "Leaders under stress",
	results.Watch:      "Watches",
	results.Scale:      "Large stores",
	results.Custom:     "Chosen cells",
}

type column struct {
	heading string
	text    func(results.Series) string
}

func figure(heading string, decimals int, value func(results.Series) float64) column {
	return column{heading, func(s results.Series) string { return number(value(s), decimals) }}
}

func median(f results.Figure, decimals int) column {
	return figure(string(f), decimals, func(s results.Series) float64 { return s.Median(f) })
}

// amount is a figure that may be of any size.
func amount(heading string, value func(results.Series) float64) column {
	return column{heading, func(s results.Series) string { return significant(value(s)) }}
}

func medianAmount(f results.Figure) column {
	return amount(string(f), func(s results.Series) float64 { return s.Median(f) })
}

func sum(f results.Figure) column {
	return figure(string(f), 0, func(s results.Series) float64 { return s.Sum(f) })
}

// compared is a figure's median, its spread, and its ratio to the baseline's.
func compared(set results.Set, f results.Figure) []column {
	return []column{
		medianAmount(f),
		amount("min", func(s results.Series) float64 { return s.Min(f) }),
		amount("max", func(s results.Series) float64 { return s.Max(f) }),
		figure("vs "+set.Baseline(), 2, func(s results.Series) float64 { return set.Ratio(s, f) }),
	}
}

// byMember has the figure of each member in the first run, the leader's first.
func byMember(f results.Figure) column {
	return column{string(f) + " by member", func(s results.Series) string {
		var texts []string
		for _, member := range s.Runs[0].ByMember {
			texts = append(texts, significant(member[f]))
		}
		return strings.Join(texts, " / ")
	}}
}

// condition is blank where the cell has none of its kind.
func condition[T comparable](heading string, value func(results.Series) T, format func(T) string) column {
	return column{heading, func(s results.Series) string {
		if v := value(s); v != *new(T) {
			return format(v)
		}
		return ""
	}}
}

func conditions() []column {
	return []column{
		condition("keys", func(s results.Series) int { return s.Keys }, strconv.Itoa),
		condition("members", func(s results.Series) int { return s.Members }, strconv.Itoa),
		{"fault", func(s results.Series) string { return string(s.Fault) }},
		condition("timeout ms", func(s results.Series) int { return int(s.ElectionTimeout.Milliseconds()) }, strconv.Itoa),
		condition("round trip ms", func(s results.Series) int { return int(s.RoundTrip.Milliseconds()) }, strconv.Itoa),
		condition("until", func(s results.Series) time.Duration { return s.Until }, time.Duration.String),
		{"at", func(s results.Series) string { return string(s.At) }},
		{"workload", func(s results.Series) string { return s.Workload }},
		condition("clients", func(s results.Series) int { return s.Clients }, strconv.Itoa),
		{"system", func(s results.Series) string { return s.System }},
	}
}

func figures(set results.Set) []column {
	switch set[0].Experiment {
	case results.Failover:
		return append(compared(set, results.Gap), sum(results.Failed), sum(results.LeaderLost))
	case results.Stability:
		return []column{sum(results.LeaderChanges), median(results.Gap, 0), medianAmount(results.Throughput), sum(results.Failed)}
	case results.Scale:
		return []column{
			median(results.Load, 1), median(results.Restart, 2), median(results.StoreSize, 0), median(results.Memory, 0),
			median(results.AnonymousMemory, 0), median(results.PeakMemory, 0), median(results.Page, 2), median(results.P99, 2),
			median(results.CompactingP99, 2), median(results.Compaction, 2), median(results.CompactingPuts, 0),
		}
	default:
		columns := append(compared(set, results.Throughput), amount("limit", set.Limit), figure("% of limit", 1, set.ShareOfLimit),
			medianAmount(results.CPU), figure("CPU vs "+set.Baseline(), 2, func(s results.Series) float64 { return set.Ratio(s, results.CPU) }),
			medianAmount(results.ClientCPU), median(results.P50, 2), median(results.P99, 2))
		if set[0].Experiment == results.Soak {
			columns = append(columns, median(results.Slowest, 0))
		}
		return append(columns, figure("round trips", 2, results.Series.RoundTrips), median(results.ProxyRoundTrip, 1),
			median(results.Memory, 0), median(results.PeakMemory, 0), byMember(results.Memory), byMember(results.Busy),
			sum(results.Failed), sum(results.LeaderLost))
	}
}

// tabulate has a row for each series of one experiment, with a cell's systems together. The
// server that does nothing gets none where it only gives a limit.
func tabulate(set results.Set) table {
	shown := set.Where(func(s results.Series) bool { return !s.OnlyLimit() })
	rows := slices.Concat(results.Split(shown, func(s results.Series) results.Cell { return s.Cell })...)
	t := make(table, 1+len(rows))
	for _, c := range append(conditions(), figures(set)...) {
		var texts []string
		for _, s := range rows {
			texts = append(texts, c.text(s))
		}
		if cmp.Or(texts...) == "" {
			continue
		}
		for i, text := range slices.Insert(texts, 0, c.heading) {
			t[i] = append(t[i], text)
		}
	}
	return t
}

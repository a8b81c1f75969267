package results

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// A Series is all runs of one cell on one system. A figure that none of them has is NaN.
type Series struct {
	Cell
	System string
	Runs   []Run
}

func (s Series) sorted(f Figure) []float64 {
	var values []float64
	for _, run := range s.Runs {
		if value, ok := run.Figures[f]; ok {
			values = append(values, value)
		}
	}
	if len(values) == 0 {
		return []float64{math.NaN()}
	}
	slices.Sort(values)
	return values
}

// Median is the middle run's figure, or the mean of the middle two.
func (s Series) Median(f Figure) float64 {
	values := s.sorted(f)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// Min is the lowest figure of any run.
func (s Series) Min(f Figure) float64 { return slices.Min(s.sorted(f)) }

// Max is the highest figure of any run.
func (s Series) Max(f Figure) float64 { return slices.Max(s.sorted(f)) }

// Sum adds up the figure of all runs.
func (s Series) Sum(f Figure) (sum float64) {
	for _, value := range s.sorted(f) {
		sum += value
	}
	return sum
}

// RoundTrips is the median latency in round trips to the leader.
func (s Series) RoundTrips() float64 {
	if s.At != Follower || s.RoundTrip == 0 {
		return math.NaN()
	}
	return s.Median(P50) / (s.RoundTrip.Seconds() * 1e3)
}

// Is reports whether a system is the named one, with whatever flags.
func Is(system, name string) bool { return strings.HasPrefix(system+" ", name+" ") }

// QuorumReads reports whether the system is quorate with reads that ask a quorum.
func (s Series) QuorumReads() bool {
	return Is(s.System, Quorate) && strings.Contains(s.System, QuorumFlag)
}

// LeaseReads reports whether the system is quorate in its default read mode.
func (s Series) LeaseReads() bool { return Is(s.System, Quorate) && !s.QuorumReads() }

// Headline reports whether the cell is one of the twelve that the geometric mean is over.
func (c Cell) Headline() bool {
	return c.Experiment == Site && slices.Contains([]int{1, 20, 200}, c.Clients)
}

// A Set is series in the order of their first runs.
type Set []Series

// Gather sorts runs into series.
func Gather(runs []Run) Set {
	var set Set
	for _, run := range runs {
		i := slices.IndexFunc(set, func(s Series) bool { return s.Cell == run.Cell && s.System == run.System })
		if i < 0 {
			i, set = len(set), append(set, Series{Cell: run.Cell, System: run.System})
		}
		set[i].Runs = append(set[i].Runs, run)
	}
	return set
}

// Where returns the series that keep accepts.
func (set Set) Where(keep func(Series) bool) Set {
	return slices.DeleteFunc(slices.Clone(set), func(s Series) bool { return !keep(s) })
}

// Of returns the series of an experiment.
func (set Set) Of(e Experiment) Set {
	return set.Where(func(s Series) bool { return s.Experiment == e })
}

// find returns the first series that match accepts, or one with no runs.
func (set Set) find(match func(Series) bool) Series {
	if i := slices.IndexFunc(set, match); i >= 0 {
		return set[i]
	}
	return Series{}
}

// Split groups the series by a key, in the order in which keys first appear.
func Split[K comparable](set Set, key func(Series) K) []Set {
	var groups []Set
	places := map[K]int{}
	for _, s := range set {
		if _, seen := places[key(s)]; !seen {
			places[key(s)], groups = len(groups), append(groups, nil)
		}
		groups[places[key(s)]] = append(groups[places[key(s)]], s)
	}
	return groups
}

// Baseline names the system that ratios refer to: etcd, or without it the first.
func (set Set) Baseline() string {
	etcd := set.find(func(s Series) bool { return Is(s.System, Etcd) })
	return cmp.Or(etcd.System, set.find(func(s Series) bool { return !s.OnlyLimit() }).System)
}

// base is the baseline's series in the cell of s.
func (set Set) base(s Series) Series {
	baseline := set.Baseline()
	return set.find(func(b Series) bool { return b.Cell == s.Cell && b.System == baseline })
}

// Ratio is the median of s over that of the baseline in the same cell.
func (set Set) Ratio(s Series, f Figure) float64 { return s.Median(f) / set.base(s).Median(f) }

// ForNothing is the cell in which the server that does nothing gives the limit of c.
func (c Cell) ForNothing() Cell {
	if c.Members = 0; c.At == Follower {
		c.At = Leader
	}
	return c
}

// OnlyLimit reports whether the series was run only to give others their limit.
func (s Series) OnlyLimit() bool { return s.System == Nothing && s.Members == 0 }

// Limit is the throughput that no server can beat in the cell of s: clients / round trip, or at
// one site that of the server that does nothing.
func (set Set) Limit(s Series) float64 {
	if s.RoundTrip > 0 {
		return s.Limit()
	}
	return set.find(func(n Series) bool { return n.System == Nothing && n.ForNothing() == s.ForNothing() }).Median(Throughput)
}

// LimitRatio is the limit over the baseline's throughput.
func (set Set) LimitRatio(s Series) float64 { return set.Limit(s) / set.base(s).Median(Throughput) }

// ShareOfLimit is the throughput of s as a percentage of its limit.
func (set Set) ShareOfLimit(s Series) float64 { return 100 * s.Median(Throughput) / set.Limit(s) }

// GeometricMean is NaN for no values.
func GeometricMean(values []float64) float64 {
	var sum float64
	for _, value := range values {
		sum += math.Log(value)
	}
	return math.Exp(sum / float64(len(values)))
}

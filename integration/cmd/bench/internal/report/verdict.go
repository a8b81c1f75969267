package report

import (
	"fmt"
	"math"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// targetsLegend stands above the table of targets.
const targetsLegend = "Throughput, p99, CPU, memory and gap are ratios to etcd's. The limit is the throughput of a server that does nothing, " +
	"as such a ratio. Where that is under a target, no server can meet it beside this client, so CPU is judged instead: " +
	"etcd's for each request, over quorate's."

// A target is a bound on a measure of some of quorate's series.
type target struct {
	what string
	// cells is how many series a full run has for it. With fewer there is no verdict.
	cells   int
	of      results.Set
	measure measure
	bound   bound
}

type value = func(results.Series) float64

// A measure may have a limit. Then byCPU stands in for it wherever the limit is out of bounds.
type measure struct{ of, limit, byCPU value }

// A bound is on the geometric mean of all series, or else on each.
type bound struct {
	words string
	mean  bool
	// margin is how far a value is inside the bound.
	margin func(float64) float64
}

func atLeast(least float64) bound {
	return bound{fmt.Sprintf("at least %.2g", least), false, func(x float64) float64 { return x - least }}
}

func meanAtLeast(least float64) bound {
	return bound{fmt.Sprintf("mean of %.2g", least), true, atLeast(least).margin}
}

func atMost(most float64) bound {
	return bound{fmt.Sprintf("at most %.2g", most), false, func(x float64) float64 { return most - x }}
}

// A finding is the figures of one series, or the means of several.
type finding struct{ measured, limit, byCPU float64 }

func (m measure) find(set results.Set) finding {
	over := func(v value) float64 {
		switch {
		case v == nil:
			return math.NaN()
		case len(set) == 1:
			return v(set[0])
		}
		return results.GeometricMean(values(set, v))
	}
	return finding{over(m.of), over(m.limit), over(m.byCPU)}
}

// judge returns the margin of a finding, and whether that is the margin of its CPU. A limit
// that quorate has beaten by more than noise is none, and excuses nothing.
func (b bound) judge(f finding) (margin float64, byCPU bool) {
	const noise = 1.1
	if b.margin(f.measured) < 0 && b.margin(f.limit) < 0 && f.measured <= noise*f.limit && !math.IsNaN(f.byCPU) {
		return b.margin(f.byCPU), true
	}
	return b.margin(f.measured), false
}

// row judges a target by its mean, or by the series that does worst.
func (t target) row(set results.Set) []string {
	judged, worst, byCPU := set, "", 0
	if !t.bound.mean {
		judged = results.Set{lowestOf(set, func(s results.Series) float64 {
			margin, _ := t.bound.judge(t.measure.find(results.Set{s}))
			return margin
		})}
		if len(set) > 1 {
			worst = judged[0].Name()
		}
		byCPU = len(set.Where(func(s results.Series) bool {
			_, byCPU := t.bound.judge(t.measure.find(results.Set{s}))
			return byCPU
		}))
	}
	f, verdict := t.measure.find(judged), "no"
	margin, shownByCPU := t.bound.judge(f)
	if margin >= 0 {
		verdict = "yes"
	}
	switch {
	case len(set) != t.cells:
		verdict = fmt.Sprintf("%d of %d cells", len(set), t.cells)
	case shownByCPU:
		verdict += ", by CPU"
	case byCPU > 0:
		verdict += fmt.Sprintf(", with %d by CPU", byCPU)
	}
	return []string{t.what, t.bound.words, number(f.measured, 2), number(f.limit, 2), number(f.byCPU, 2), worst, verdict}
}

// targets has a row for each target that the set says something about.
func targets(set results.Set) table {
	t := table{{"what", "target", "measured", "limit", "by CPU", "worst cell", "met"}}
	if !results.Is(set.Baseline(), results.Etcd) {
		return t
	}
	for _, target := range allTargets(set) {
		if known := target.of.Where(func(s results.Series) bool { return !math.IsNaN(target.measure.of(s)) }); len(known) > 0 {
			t = append(t, target.row(known))
		}
	}
	return t
}

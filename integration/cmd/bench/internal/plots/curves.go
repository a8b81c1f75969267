package plots

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

func grid(panels []*panel) sheet { return sheet{panels, 2, 4.6 * vg.Inch, 3.3 * vg.Inch} }

func bySystem(set results.Set) []results.Set {
	return results.Split(set, func(s results.Series) string { return s.System })
}

// title names the workload and the size of the cluster.
func title(s results.Series) string {
	name := map[string]string{"write": "Write-only", "b": "95% reads", "kubernetes": "Kubernetes-like"}[s.Workload]
	return fmt.Sprintf("%s, %d members", name, s.Members)
}

// sitePanels has the series of each workload and size of cluster.
func sitePanels(set results.Set) []results.Set {
	return results.Split(set.Of(results.Site).Where(func(s results.Series) bool { return s.System != results.Nothing }), title)
}

// byClients draws each system's medians, with a stroke from its lowest run to its highest.
func byClients(set results.Set, f results.Figure, y string) *panel {
	p := newPanel(title(set[0]), "clients", y)
	for place, system := range bySystem(set) {
		style := stroke(system[0], place)
		var points plotter.XYs
		for _, s := range system {
			x := float64(s.Clients)
			points = append(points, plotter.XY{X: x, Y: s.Median(f)})
			p.line("", draw.LineStyle{Color: style.Color, Width: 0.8}, plotter.XYs{{X: x, Y: s.Min(f)}, {X: x, Y: s.Max(f)}})
		}
		p.line(legend(system[0]), style, points)
		p.dots(style.Color, points)
	}
	return p
}

func siteThroughput(set results.Set) sheet {
	var panels []*panel
	for _, part := range sitePanels(set) {
		limit := set.Of(results.Site).Where(func(s results.Series) bool { return s.System == results.Nothing && s.Workload == part[0].Workload })
		p := byClients(slices.Concat(part, limit), results.Throughput, "operations per second")
		logarithmic(&p.X, 1.15)
		fromZero(&p.Y, 1.25)
		panels = append(panels, p)
	}
	return grid(panels)
}

// siteLatency is the paper's plot of latency over throughput.
func siteLatency(set results.Set) sheet {
	var panels []*panel
	for _, part := range sitePanels(set) {
		p := newPanel(title(part[0]), "operations per second (points are labelled with clients)", "p99 latency, ms")
		for place, system := range bySystem(part) {
			style := stroke(system[0], place)
			var points plotter.XYs
			for _, s := range system {
				at := plotter.XY{X: s.Median(results.Throughput), Y: s.Median(results.P99)}
				points = append(points, at)
				p.label(strconv.Itoa(s.Clients), style.Color, at, vg.Point{X: 4, Y: -8})
			}
			p.line(legend(system[0]), style, points)
			p.dots(style.Color, points)
		}
		fromZero(&p.X, 1.05)
		logarithmic(&p.Y, 2.5)
		panels = append(panels, p)
	}
	return grid(panels)
}

// continents has throughput and latency by writers at the leader, for each size of cluster.
func continents(set results.Set) sheet {
	var panels []*panel
	writers := set.Of(results.Continents).Where(func(s results.Series) bool { return !math.IsNaN(s.Limit()) })
	for _, part := range results.Split(writers, title) {
		var limits, roundTrips plotter.XYs
		for _, s := range bySystem(part)[0] {
			limits = append(limits, plotter.XY{X: float64(s.Clients), Y: s.Limit()})
			roundTrips = append(roundTrips, plotter.XY{X: float64(s.Clients), Y: s.RoundTrip.Seconds() * 1e3})
		}
		throughput, latency := byClients(part, results.Throughput, "writes per second"), byClients(part, results.P99, "p99 latency, ms")
		throughput.line("limit: clients / round trip", dashed(), limits)
		latency.line("limit: one round trip", dashed(), roundTrips)
		fromZero(&throughput.Y, 1.05)
		fromZero(&latency.Y, 1.35)
		for _, p := range []*panel{throughput, latency} {
			p.Title.Text += " on three continents"
			fromZero(&p.X, 1.02)
			panels = append(panels, p)
		}
	}
	return grid(panels)
}

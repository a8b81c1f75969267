package plots

import (
	"fmt"
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// headline has a bar for quorate's throughput over etcd's, in the main cells of one site and
// in the Kubernetes-like mix.
func headline(set results.Set) sheet {
	bars := set.Where(func(s results.Series) bool {
		return s.LeaseReads() && (s.Headline() || s.Experiment == results.Kubernetes) && set.Ratio(s, results.Throughput) > 0
	})
	if len(bars) == 0 || !results.Is(set.Baseline(), results.Etcd) {
		return sheet{}
	}
	p := newPanel("Throughput of quorate over etcd's, in the same run", "times etcd's throughput (the dashed line)", "")
	var ticks []plot.Tick
	for i, s := range slices.Backward(bars) {
		ratio, y := set.Ratio(s, results.Throughput), float64(len(bars)-1-i)
		if bar, err := plotter.NewBarChart(plotter.Values{ratio}, 12); p.ok(err) {
			bar.Horizontal, bar.XMin, bar.Color, bar.LineStyle.Width = true, y, blue, 0
			p.Add(bar)
		}
		p.label(fmt.Sprintf("%.2f×", ratio), color.Black, plotter.XY{X: ratio, Y: y}, vg.Point{X: 4, Y: -3})
		clients := fmt.Sprintf("%d clients", s.Clients)
		if s.Clients == 1 {
			clients = "1 client"
		}
		ticks = append(ticks, plot.Tick{Value: y, Label: title(s) + ", " + clients})
	}
	etcd := dashed()
	etcd.Color, etcd.Width = orange, 1.6
	p.line("", etcd, plotter.XYs{{X: 1, Y: -0.6}, {X: 1, Y: float64(len(bars)) - 0.4}})
	p.Y.Tick.Marker, p.Y.Tick.Length, p.Y.Padding = plot.ConstantTicks(ticks), 0, 0
	p.Y.Tick.Label.Font = sans(10)
	fromZero(&p.X, 1.08)
	return sheet{[]*panel{p}, 1, 7.5 * vg.Inch, vg.Inch + 18*vg.Length(len(bars))}
}

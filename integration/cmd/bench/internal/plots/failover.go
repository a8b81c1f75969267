package plots

import (
	"cmp"
	"fmt"
	"slices"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// failover has throughput over time for each fault. A system's line is its run with the median
// gap, and a dot marks where that run was stopped.
func failover(set results.Set) sheet {
	var panels []*panel
	for _, part := range results.Split(set.Of(results.Failover), func(s results.Series) results.Cell { return s.Cell }) {
		title := fmt.Sprint("Leader failure by ", part[0].Fault)
		if timeout := part[0].ElectionTimeout; timeout != 0 {
			title += fmt.Sprint(", with an election timeout of ", timeout)
		}
		p := newPanel(title, "seconds", "writes per second")
		var fault float64
		for place, s := range part {
			run := slices.SortedFunc(slices.Values(s.Runs), func(a, b results.Run) int {
				return cmp.Compare(a.Figures[results.Gap], b.Figures[results.Gap])
			})[len(s.Runs)/2]
			beat := results.Beat.Seconds()
			points := plotter.XYs{{}}
			for i, writes := range run.Timeline {
				points = append(points, plotter.XY{X: (float64(i) + 0.5) * beat, Y: float64(writes) / beat})
			}
			style := stroke(s, place)
			style.Width = 1.2
			p.line(fmt.Sprintf("%s: no write for %.0f ms", s.System, run.Figures[results.Gap]), style, points)
			p.dots(style.Color, points[len(points)-1:])
			fault = run.Figures[results.FaultAt]
		}
		p.line("the fault", dashed(), plotter.XYs{{X: fault}, {X: fault, Y: p.Y.Max}})
		fromZero(&p.Y, 1.45)
		panels = append(panels, p)
	}
	return sheet{panels, 1, 8 * vg.Inch, 2.7 * vg.Inch}
}

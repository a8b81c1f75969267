package plots

import (
	"errors"
	"image/color"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// The colours stay apart for the colour-blind.
var (
	blue      = color.RGBA{0x00, 0x72, 0xB2, 0xFF}
	lightBlue = color.RGBA{0x56, 0xB4, 0xE9, 0xFF}
	orange    = color.RGBA{0xD5, 0x5E, 0x00, 0xFF}
	grey      = color.Gray{0x70}
	faint     = color.Gray{0xE6}
)

func sans(size font.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func dashed() draw.LineStyle {
	return draw.LineStyle{Color: grey, Width: 1, Dashes: []vg.Length{4, 3}}
}

// stroke gives the known systems the same look in every plot, and any other one by its place.
func stroke(s results.Series, place int) draw.LineStyle {
	style := draw.LineStyle{Color: plotutil.DarkColors[(1+2*place)%len(plotutil.DarkColors)], Width: 1.6}
	switch {
	case s.LeaseReads():
		style.Color = blue
	case s.QuorumReads():
		style.Color = lightBlue
	case results.Is(s.System, results.Etcd):
		style.Color = orange
	case s.System == results.Nothing:
		return dashed()
	}
	return style
}

func legend(s results.Series) string {
	if s.System == results.Nothing {
		return "limit: gRPC that does nothing"
	}
	return s.System
}

// A panel is one plot. It keeps its errors for the end.
type panel struct {
	*plot.Plot
	err error
}

func newPanel(title, x, y string) *panel {
	p := &panel{Plot: plot.New()}
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	p.Title.TextStyle.Font, p.Title.Padding = sans(12), 6
	p.Legend.TextStyle.Font, p.Legend.Top, p.Legend.Left, p.Legend.XOffs = sans(9), true, true, 6
	p.Legend.Padding = 2
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font, axis.Tick.Marker = sans(10), sans(9), roundTicks
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = faint, faint
	p.Add(grid)
	return p
}

func (p *panel) ok(err error) bool {
	p.err = errors.Join(p.err, err)
	return err == nil
}

func (p *panel) line(name string, style draw.LineStyle, points plotter.XYs) {
	if line, err := plotter.NewLine(points); p.ok(err) {
		line.LineStyle = style
		if p.Add(line); name != "" {
			p.Legend.Add(name, line)
		}
	}
}

func (p *panel) dots(c color.Color, points plotter.XYs) {
	if dots, err := plotter.NewScatter(points); p.ok(err) {
		dots.GlyphStyle = draw.GlyphStyle{Color: c, Radius: 2.2, Shape: draw.CircleGlyph{}}
		p.Add(dots)
	}
}

func (p *panel) label(text string, c color.Color, at plotter.XY, offset vg.Point) {
	if labels, err := plotter.NewLabels(plotter.XYLabels{XYs: plotter.XYs{at}, Labels: []string{text}}); p.ok(err) {
		labels.TextStyle[0].Font, labels.TextStyle[0].Color, labels.Offset = sans(9), c, offset
		p.Add(labels)
	}
}

// fromZero also leaves room for the legend, as a factor of the highest value.
func fromZero(axis *plot.Axis, room float64) { axis.Min, axis.Max = 0, axis.Max*room }

// logarithmic has ticks at 1, 2 and 5 times the powers of ten.
func logarithmic(axis *plot.Axis, room float64) {
	axis.Scale, axis.Min, axis.Max = plot.LogScale{}, axis.Min/1.15, axis.Max*room
	axis.Tick.Marker = plot.TickerFunc(func(low, high float64) []plot.Tick {
		var ticks []plot.Tick
		for power := math.Floor(math.Log10(low)); power <= math.Log10(high); power++ {
			for _, factor := range []float64{1, 2, 5} {
				ticks = append(ticks, tick(factor*math.Pow(10, power)))
			}
		}
		return slices.DeleteFunc(ticks, func(t plot.Tick) bool { return t.Value < low || t.Value > high })
	})
}

// roundTicks are at most eight, in steps of 1, 2 or 5 times a power of ten.
var roundTicks = plot.TickerFunc(func(low, high float64) []plot.Tick {
	step := math.Pow(10, math.Floor(math.Log10(high-low))-1)
	for i := 0; (high-low)/step > 8; i++ {
		step *= []float64{2, 2.5, 2}[i%3]
	}
	var ticks []plot.Tick
	for n := math.Ceil(low / step); n*step <= high; n++ {
		ticks = append(ticks, tick(n*step))
	}
	return ticks
})

func tick(value float64) plot.Tick {
	return plot.Tick{Value: value, Label: strconv.FormatFloat(value, 'f', -1, 32)}
}

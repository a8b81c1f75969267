package plots

import (
	"bytes"
	"fmt"
	"image/png"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

const dotsPerInch = 110

// A sheet is panels of one size, in rows.
type sheet struct {
	panels        []*panel
	columns       int
	width, height vg.Length
}

// Draw returns a PNG, by file name, of each plot that the set has results for.
func Draw(set results.Set) (map[string][]byte, error) {
	set = set.Where(func(s results.Series) bool { return s.Median(results.Throughput) > 0 || s.Fault != "" })
	files := map[string][]byte{}
	for name, s := range map[string]sheet{
		"headline.png":        headline(set),
		"site-throughput.png": siteThroughput(set),
		"site-latency.png":    siteLatency(set),
		"continents.png":      continents(set),
		"failover.png":        failover(set),
	} {
		if len(s.panels) == 0 {
			continue
		}
		var err error
		if files[name], err = s.png(); err != nil {
			return nil, fmt.Errorf("drawing %s: %w", name, err)
		}
	}
	return files, nil
}

func (s sheet) png() ([]byte, error) {
	columns := min(s.columns, len(s.panels))
	var rows [][]*plot.Plot
	for panels := range slices.Chunk(s.panels, columns) {
		row := make([]*plot.Plot, columns)
		for i, p := range panels {
			if p.err != nil {
				return nil, p.err
			}
			row[i] = p.Plot
		}
		rows = append(rows, row)
	}
	const pad = 10
	image := vgimg.NewWith(vgimg.UseWH(s.width*vg.Length(columns), s.height*vg.Length(len(rows))), vgimg.UseDPI(dotsPerInch))
	tiles := draw.Tiles{Rows: len(rows), Cols: columns, PadX: 2 * pad, PadY: 2 * pad, PadTop: pad, PadBottom: pad, PadLeft: pad, PadRight: pad}
	canvases := plot.Align(rows, tiles, draw.New(image))
	for i, p := range s.panels {
		p.Draw(canvases[i/columns][i%columns])
	}
	var file bytes.Buffer
	err := (&png.Encoder{CompressionLevel: png.BestCompression}).Encode(&file, image.Image())
	return file.Bytes(), err
}

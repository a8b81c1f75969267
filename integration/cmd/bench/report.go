package main

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

// A series is all runs of one cell on one system.
type series struct {
	cell    cell
	system  system
	samples []sample
}

func (s *series) sorted(figure func(sample) float64) []float64 {
	var values []float64
	for _, sample := range s.samples {
		values = append(values, figure(sample))
	}
	slices.Sort(values)
	return values
}

func (s *series) median(figure func(sample) float64) float64 {
	values := s.sorted(figure)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func (s *series) failed() (n int) {
	for _, sample := range s.samples {
		n += sample.failed
	}
	return n
}

func throughput(s sample) float64 { return s.throughput }

// tabulate returns a heading, and a row for each series that has a run.
func tabulate(all []*series) [][]string {
	all = slices.DeleteFunc(slices.Clone(all), func(s *series) bool { return len(s.samples) == 0 })
	base := map[cell]float64{}
	for _, s := range all {
		if s.system.name == baseline {
			base[s.cell] = s.median(throughput)
		}
	}
	rows := [][]string{{"cell", "system", "ops/s", "min", "max", "vs " + baseline, "% of limit", "p50 ms", "p99 ms", "CPU us/op", "RSS MiB", "failed"}}
	for _, s := range all {
		rate, rates := s.median(throughput), s.sorted(throughput)
		rows = append(rows, []string{
			s.cell.String(),
			s.system.name,
			number(rate, 0),
			number(rates[0], 0),
			number(rates[len(rates)-1], 0),
			number(rate/base[s.cell], 2),
			number(100*rate/s.cell.limit(), 1),
			number(s.median(func(s sample) float64 { return s.p50 }), 2),
			number(s.median(func(s sample) float64 { return s.p99 }), 2),
			number(s.median(func(s sample) float64 { return s.cpu }), 0),
			number(s.median(func(s sample) float64 { return s.memory }), 0),
			strconv.Itoa(s.failed()),
		})
	}
	return rows
}

// number leaves a figure blank if it is unknown, or a ratio to nothing.
func number(x float64, decimals int) string {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return ""
	}
	return strconv.FormatFloat(x, 'f', decimals, 64)
}

func writeTable(out io.Writer, rows [][]string) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, row := range rows {
		fmt.Fprintln(table, strings.Join(row, "\t")+"\t")
	}
	return table.Flush()
}

func writeCSV(path string, rows [][]string) error {
	var text bytes.Buffer
	if err := csv.NewWriter(&text).WriteAll(rows); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o644)
}

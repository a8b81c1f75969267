package report

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// A table is a heading and rows. None of its columns is empty.
type table [][]string

// Markdown has a section for each experiment in the set, and one for the targets.
func Markdown(set results.Set) string {
	var text strings.Builder
	for _, e := range results.Experiments {
		if part := set.Of(e); len(part) > 0 {
			runs := 0
			for _, s := range part {
				runs = max(runs, len(s.Runs))
			}
			fmt.Fprintf(&text, "## %s\n\n%s. Runs of each cell: %d.\n\n%s\n", titles[e], part[0].Runs[0].Setting, runs, tabulate(part).markdown())
		}
	}
	if t := targets(set); len(t) > 1 {
		fmt.Fprintf(&text, "## Targets\n\n%s", t.markdown())
	}
	return text.String()
}

// CSV is the table of one experiment's series.
func CSV(set results.Set) ([]byte, error) {
	var text bytes.Buffer
	err := csv.NewWriter(&text).WriteAll(tabulate(set))
	return text.Bytes(), err
}

// markdown pads its columns, so that it reads well in a terminal too. Numbers go to the right.
func (t table) markdown() string {
	lines := make([]string, len(t)+1)
	for i := range t[0] {
		width, numeric := 3, true
		for n, row := range t {
			width = max(width, utf8.RuneCountInString(escape(row[i])))
			if _, err := strconv.ParseFloat(row[i], 64); n > 0 && row[i] != "" && err != nil {
				numeric = false
			}
		}
		format, rule := "| %-*s ", strings.Repeat("-", width)
		if numeric {
			format, rule = "| %*s ", rule[1:]+":"
		}
		for n, row := range slices.Insert(slices.Clone(t), 1, slices.Repeat([]string{rule}, len(t[0]))) {
			lines[n] += fmt.Sprintf(format, width, escape(row[i]))
		}
	}
	return strings.Join(lines, "|\n") + "|\n"
}

func escape(text string) string { return strings.ReplaceAll(text, "|", `\|`) }

// number leaves a figure blank if it is unknown, or a ratio to nothing.
func number(x float64, decimals int) string {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return ""
	}
	return strconv.FormatFloat(x, 'f', decimals, 64)
}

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
			fmt.Fprintf(&text, "## %s\n\n%s\n\n%s%s\n", titles[e], setting(part), overview(part), tabulate(part).markdown())
		}
	}
	if t := targets(set); len(t) > 1 {
		fmt.Fprintf(&text, "## Targets\n\n%s\n\n%s", targetsLegend, t.markdown())
	}
	return text.String()
}

// setting says under what conditions an experiment ran.
func setting(set results.Set) string {
	fewest, most := math.MaxInt, 0
	var settings []string
	for _, s := range set {
		if !s.OnlyLimit() {
			fewest, most = min(fewest, len(s.Runs)), max(most, len(s.Runs))
		}
		for part := range strings.SplitSeq(s.Runs[0].Setting, "; ") {
			if !slices.Contains(settings, part) {
				settings = append(settings, part)
			}
		}
	}
	runs := strconv.Itoa(most)
	if fewest < most {
		runs = fmt.Sprintf("%d to %d", fewest, most)
	}
	return fmt.Sprintf("%s. Runs of each cell: %s.", strings.Join(settings, "; "), runs)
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

// significant gives a small figure three digits, and a large one no decimals.
func significant(x float64) string {
	if x < 99.5 {
		return strconv.FormatFloat(x, 'g', 3, 64)
	}
	return number(x, 0)
}

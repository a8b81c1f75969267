package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// overview gives each system's mean ratio to the baseline and its worst cell. For the experiments
// with many cells it adds a grid of the ratios.
func overview(set results.Set) (text string) {
	speed := func(s results.Series) float64 { return set.Ratio(s, results.Throughput) }
	others := set.Where(func(s results.Series) bool { return s.System != set.Baseline() && !math.IsNaN(speed(s)) })
	for _, system := range results.Split(others, func(s results.Series) string { return s.System }) {
		if len(system) < 2 {
			continue
		}
		worst := lowestOf(system, speed)
		text += fmt.Sprintf("The throughput of %s over that of %s has a geometric mean of %.2f. The worst cell is %s, at %.2f.\n\n",
			worst.System, set.Baseline(), results.GeometricMean(values(system, speed)), worst.Name(), speed(worst))
		if worst.Experiment == results.Matrix || worst.Experiment == results.Tool {
			text += grid(system, speed).markdown() + "\n"
		}
	}
	return text
}

// grid has a row for each workload and place, and a column for each number of clients.
func grid(set results.Set, value func(results.Series) float64) table {
	var clients []int
	t := table{{"workload", "at"}}
	for _, column := range results.Split(set, func(s results.Series) int { return s.Clients }) {
		clients, t[0] = append(clients, column[0].Clients), append(t[0], strconv.Itoa(column[0].Clients))
	}
	for _, part := range results.Split(set, func(s results.Series) string { return s.Workload + "/" + string(s.At) }) {
		row := make([]string, len(clients))
		for _, s := range part {
			row[slices.Index(clients, s.Clients)] = number(value(s), 2)
		}
		t = append(t, append([]string{part[0].Workload, cmp.Or(string(part[0].At), "leader")}, row...))
	}
	return t
}

func values(set results.Set, value func(results.Series) float64) (all []float64) {
	for _, s := range set {
		all = append(all, value(s))
	}
	return all
}

func lowestOf(set results.Set, value func(results.Series) float64) results.Series {
	return slices.MinFunc(set, func(a, b results.Series) int { return cmp.Compare(value(a), value(b)) })
}

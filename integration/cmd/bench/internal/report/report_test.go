package report

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

func run(cell results.Cell, system string, throughput, failed float64) results.Run {
	return results.Run{Cell: cell, System: system, Figures: results.Figures{results.Throughput: throughput, results.Failed: failed}}
}

func TestATableHoldsMediansSpreadRatiosAndLimits(t *testing.T) {
	far := results.Cell{Workload: "write", Clients: 200, Members: 3, RoundTrip: 100 * time.Millisecond}
	near := results.Cell{Workload: "b", Clients: 1, Members: 3}
	got, err := CSV(results.Gather([]results.Run{
		run(far, "quorate", 1900, 0), run(near, "quorate", 5, 0), run(far, "etcd", 800, 0),
		run(far, "quorate", 1000, 2), run(far, "etcd", 1000, 0), run(far, "quorate", 1800, 1),
		run(results.Cell{Workload: "b", Clients: 1}, "nothing", 20, 0),
	}))
	want := `members,round trip ms,workload,clients,system,ops/s,min,max,vs etcd,% of limit,failed
3,100,write,200,quorate,1800,1000,1900,2.00,90.0,3
3,100,write,200,etcd,900,800,1000,1.00,45.0,0
3,,b,1,quorate,5,5,5,,25.0,0
,,b,1,nothing,20,20,20,,100.0,0
`
	if err != nil || string(got) != want {
		t.Errorf("got %v\n%s\nwant\n%s", err, got, want)
	}
}

func TestMarkdownAlignsNumbersAndKeepsNamesInTheirColumn(t *testing.T) {
	want := `| name | ops/s |
| ---- | ----: |
| a\|b |     7 |
`
	if got := (table{{"name", "ops/s"}, {"a|b", "7"}}).markdown(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestTargetsAreJudgedOnlyOverAllTheirCells(t *testing.T) {
	var runs []results.Run
	for workload, speed := range map[string]float64{"write": 100, "b": 900} {
		for _, members := range []int{3, 5} {
			for _, clients := range []int{5, 1, 20, 200} {
				cell := results.Cell{Experiment: results.Site, Workload: workload, Members: members, Clients: clients}
				runs = append(runs, run(cell, "quorate", speed, 0), run(cell, "etcd", 100, 0))
			}
		}
	}
	for _, c := range []struct {
		runs []results.Run
		want []string
	}{
		{runs, []string{"at least 2,3.00,yes", "at least 1.5,1.00,no"}},
		{slices.DeleteFunc(slices.Clone(runs), func(r results.Run) bool { return r.Workload == "write" }),
			[]string{"at least 2,9.00,6 of 12 cells", "at least 1.5,9.00,6 of 12 cells"}},
	} {
		var got []string
		for _, row := range targets(results.Gather(c.runs))[1:] {
			got = append(got, strings.Join(row[1:], ","))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

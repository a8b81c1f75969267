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
	want := `members,round trip ms,workload,clients,system,ops/s,min,max,vs etcd,limit,% of limit,failed
3,100,write,200,quorate,1800,1000,1900,2.00,2000,90.0,3
3,100,write,200,etcd,900,800,1000,1.00,2000,45.0,0
3,,b,1,quorate,5,5,5,,20,25.0,0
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
		{runs, []string{"mean of 2.6,3.00,,,,yes", "at least 1.8,1.00,,,write/1 on 3,no"}},
		{slices.DeleteFunc(slices.Clone(runs), func(r results.Run) bool { return r.Workload == "write" }),
			[]string{"mean of 2.6,9.00,,,,6 of 12 cells", "at least 1.8,9.00,,,b/1 on 3,6 of 12 cells"}},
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

func TestCPUIsJudgedOnlyWhereTheLimitIsUnderTheTarget(t *testing.T) {
	cell := results.Cell{Experiment: results.Lists, Workload: "list", Members: 3, Clients: 1}
	for _, c := range []struct {
		rate, limit, cpu float64
		want             string
	}{
		{120, 140, 50, "1.20,1.40,2.00,,yes, by CPU"},
		{120, 140, 80, "1.20,1.40,1.25,,no, by CPU"},
		{120, 300, 50, "1.20,3.00,2.00,,no"},
		{140, 100, 50, "1.40,1.00,2.00,,no"},
		{150, 140, 80, "1.50,1.40,1.25,,yes"},
	} {
		ours, theirs := run(cell, "quorate", c.rate, 0), run(cell, "etcd", 100, 0)
		ours.Figures[results.CPU], theirs.Figures[results.CPU] = c.cpu, 100
		rows := targets(results.Gather([]results.Run{ours, theirs, run(cell.ForNothing(), "nothing", c.limit, 0)}))
		if got := strings.Join(rows[1][2:], ","); len(rows) != 2 || got != c.want {
			t.Errorf("got %q, want a row with %s", rows, c.want)
		}
	}
}

func TestTheOverviewNamesTheWorstCell(t *testing.T) {
	var runs []results.Run
	for i, rate := range []float64{400, 200, 100, 25} {
		cell := results.Cell{Experiment: results.Matrix, Workload: "get", Members: 3, Clients: 1 + i%2, At: []results.Place{results.Leader, results.Follower}[i/2]}
		runs = append(runs, run(cell, "quorate", rate, 0), run(cell, "etcd", 100, 0))
	}
	want := `The throughput of quorate over that of etcd has a geometric mean of 1.19. The worst cell is get/2/follower on 3, at 0.25.

| workload | at       |    1 |    2 |
| -------- | -------- | ---: | ---: |
| get      | leader   | 4.00 | 2.00 |
| get      | follower | 1.00 | 0.25 |

`
	if got := overview(results.Gather(runs)); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestWithoutEtcdTheBaselineIsTheUsersFirstSystem(t *testing.T) {
	cell := results.Cell{Workload: "get", Members: 3, Clients: 1}
	if got := results.Gather([]results.Run{run(cell.ForNothing(), "nothing", 9, 0), run(cell, "a", 1, 0), run(cell, "b", 2, 0)}).Baseline(); got != "a" {
		t.Errorf("the baseline is %s, want a", got)
	}
}

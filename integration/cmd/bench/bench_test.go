package main

import (
	"bytes"
	"encoding/csv"
	"image/png"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/measure"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/nothing"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

// TestMain lets the test binary stand in for the program as the server that does nothing.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == nothing.Command {
		main()
	}
	harness.Main(m)
}

// bench makes tiny runs, in which no operation may fail.
// It returns their folder, and what was printed and logged.
func bench(t *testing.T, args ...string) (dir, tables, notes string) {
	t.Helper()
	dir, data := t.TempDir(), t.TempDir()
	var out, log strings.Builder
	flags := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "-") })
	args = slices.Insert(args, flags, "-repeats=1", "-warm-up=0", "-duration=200ms", "-records=20", "-out="+dir, "-dir="+data)
	err := run(t.Context(), args, &out, &log)
	if err != nil {
		t.Fatalf("%v\n%s", err, &log)
	}
	if left := harness.Must(os.ReadDir(data))(t); len(left) > 0 {
		t.Errorf("%v was left behind", left)
	}
	return dir, out.String(), log.String()
}

// column reads a column of an experiment's CSV, which must have that many rows.
func column(t *testing.T, dir string, e results.Experiment, heading string, rows int) (values []float64) {
	t.Helper()
	text := harness.Must(os.ReadFile(filepath.Join(dir, string(e)+".csv")))(t)
	table := harness.Must(csv.NewReader(bytes.NewReader(text)).ReadAll())(t)
	i := slices.Index(table[0], heading)
	if i < 0 || len(table) != rows+1 {
		t.Fatalf("want %d rows with %q:\n%s", rows, heading, text)
	}
	for _, row := range table[1:] {
		values = append(values, harness.Must(strconv.ParseFloat(row[i], 64))(t))
	}
	return values
}

func TestBadArgumentsAreRefusedByName(t *testing.T) {
	for args, want := range map[string]string{
		"-cells=b/1,write":             `"write": want WORKLOAD`,
		"-cells=z/1":                   `"z/1": the workload must be`,
		"-only=gets":                   `"gets": the workload must be`,
		"-cells=write/0":               `"0" is not a number of clients`,
		"-cells=write/1/112":           `"112" is neither`,
		"-cells=write/1/-1s":           `"-1s" is neither`,
		"site -cells=write/1":          `-cells does not go with "site"`,
		"sight":                        `"sight" is not one of the experiments`,
		"-repeats=1 site":              "experiments come before the flags",
		"scale -keys=499":              "at least 500",
		"-systems=raft":                `"raft": want quorate`,
		"-systems=nothing,nothing":     "another system has that name",
		"-systems=a=ftp://127.0.0.1:1": "must begin with http://",
		"report -out=" + t.TempDir():   "holds no results",
	} {
		if err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %s", args, err, want)
		}
	}
}

func TestSystemsTakeTurnsAndSwapPlaces(t *testing.T) {
	o := harness.Must(parseOptions([]string{"-cells=write/1,b/1", "-repeats=2"}, io.Discard))(t)
	o.systems = []measure.System{{Name: "a"}, {Name: "b"}}
	var got string
	for _, turn := range schedule(o) {
		got += turn.system.Name
	}
	if want := "abab" + "baba"; got != want {
		t.Errorf("the order is %s, want %s", got, want)
	}
}

func TestOnlyCellsWhoseFirstRunWasCloseAreRepeated(t *testing.T) {
	var runs []results.Run
	for _, r := range []struct {
		clients      int
		ours, theirs float64
	}{{1, 300, 100}, {2, 110, 100}, {3, 50, 100}, {2, 900, 100}} {
		for system, rate := range map[string]float64{"quorate": r.ours, "etcd": r.theirs} {
			runs = append(runs, results.Run{Cell: results.Cell{Clients: r.clients}, System: system, Figures: results.Figures{results.Throughput: rate}})
		}
	}
	if got := closeCells(runs); !maps.Equal(got, map[results.Cell]bool{{Clients: 2}: true, {Clients: 3}: true}) {
		t.Errorf("got %v, want the cells with 2 and 3 clients", got)
	}
}

func TestNoOperationBeatsTheRoundTrip(t *testing.T) {
	t.Parallel()
	if !cluster.HasProcfs {
		t.Skip("the proxy between members needs Linux")
	}
	dir, tables, _ := bench(t, "-systems=subject="+harness.Subject(t)+" --election-timeout=10000", "-cells=write/4/continents,write/1/continents/follower")
	if slices.Min(column(t, dir, results.Custom, "p50 ms", 2)) < 112 || slices.Min(column(t, dir, results.Custom, "peak MiB", 2)) <= 0 {
		t.Errorf("impossible figures:\n%s", tables)
	}
}

func TestTheServerThatDoesNothingPassesTheChecksOfEachLoad(t *testing.T) {
	t.Parallel()
	cells := []string{"fanout/2", "notify/2", "get/2", "txn/2", "delete/2", "page/2", "keepalive/2", "ttl/2", "lock/2", "watch/2", "json/2", "auth/2", "list-keys/1/all"}
	dir, tables, _ := bench(t, "-systems=nothing", "-watchers=150", "-scattered-keys=30", "-cells="+strings.Join(cells, ","), "-duration=20ms")
	if slices.Min(column(t, dir, results.Custom, "limit", len(cells))) <= 0 {
		t.Errorf("a limit is missing:\n%s", tables)
	}
}

func TestTheKubernetesMixRunsWithoutAFailure(t *testing.T) {
	t.Parallel()
	dir, tables, _ := bench(t, "-systems=subject="+harness.Subject(t), "-members=1", "-cells=kubernetes/4")
	if column(t, dir, results.Custom, "ops/s", 1)[0] <= 0 {
		t.Errorf("no operation succeeded:\n%s", tables)
	}
}

func TestTheMatrixHasEachPlaceAndTheLightLoadEachMember(t *testing.T) {
	t.Parallel()
	_, tables, _ := bench(t, "matrix", "paced", "-systems=subject="+harness.Subject(t), "-only=ttl,paced", "-duration=20ms")
	if leader, follower := strings.Count(tables, "|          | ttl "), strings.Count(tables, "| follower | ttl "); leader != 5 || follower != 5 {
		t.Errorf("%d cells at the leader and %d at a follower, want 5 each:\n%s", leader, follower, tables)
	}
	if cluster.HasProcfs && !regexp.MustCompile(`\| [\d.]+ / [\d.]+ / [\d.]+ `).MatchString(tables) {
		t.Errorf("no figures of three members:\n%s", tables)
	}
}

func TestScaleReportsEachSize(t *testing.T) {
	t.Parallel()
	dir, tables, _ := bench(t, "scale", "-systems=subject="+harness.Subject(t), "-keys=500,1500")
	if !slices.Equal(column(t, dir, results.Scale, "keys", 2), []float64{500, 1500}) || slices.Min(column(t, dir, results.Scale, "page ms", 2)) <= 0 {
		t.Errorf("wrong sizes or figures:\n%s", tables)
	}
}

func TestARunCanBeReportedAgainFromItsFolder(t *testing.T) {
	t.Parallel()
	dir, tables, _ := bench(t, "site", "failover", "-systems=subject="+harness.Subject(t), "-members=1")
	if gap := column(t, dir, results.Failover, "gap ms", 5)[0]; gap <= 0 || slices.Min(column(t, dir, results.Site, "limit", 6)) <= 0 {
		t.Errorf("no gap, or no limit:\n%s", tables)
	}
	plots := []string{"site-throughput.png", "site-latency.png", "failover.png"}
	for _, name := range plots {
		harness.Check(t, os.Remove(filepath.Join(dir, name)))
	}
	var again strings.Builder
	harness.Check(t, run(t.Context(), []string{"report", "-out=" + dir}, &again, io.Discard))
	if again.String() != tables {
		t.Errorf("got\n%s\nwant\n%s", &again, tables)
	}
	for _, name := range plots {
		harness.Must(png.Decode(bytes.NewReader(harness.Must(os.ReadFile(filepath.Join(dir, name)))(t))))(t)
	}
}

func TestARunningClusterIsLeftAsItWas(t *testing.T) {
	t.Parallel()
	ctx := harness.Context(t)
	c := harness.Must(cluster.New(cluster.Config{Program: harness.Subject(t), Size: 1, Dir: t.TempDir(), TLS: true}))(t)
	defer func() { harness.Check(t, c.Close()) }()
	harness.Check(t, cluster.Start(ctx, c.Members...))
	client := c.Members[0].Client
	mine := harness.Must(client.Put(ctx, "mine", "1"))(t).Header.Revision

	system := "-systems=theirs=" + c.Endpoints()[0] + " --cacert=" + c.Authority.CertFile + " --cert=" + c.ClientPair.CertFile + " --key=" + c.ClientPair.KeyFile
	dir, _, notes := bench(t, "kubernetes", "failover", "continents", "scale", "tool", "soak", system, "-members=1")
	column(t, dir, results.Kubernetes, "ops/s", 1)
	for _, e := range []string{"failover", "continents", "scale", "tool", "soak"} {
		if !strings.Contains(notes, "skipping "+e) {
			t.Errorf("%s was not skipped with a note:\n%s", e, notes)
		}
	}

	ctx = harness.Context(t)
	all := harness.Must(client.Get(ctx, "", clientv3.WithFromKey()))(t)
	if all.Count != 1 || all.Kvs[0].ModRevision != mine || all.Header.Revision == mine {
		t.Errorf("%d keys at revision %d, want only the one of revision %d, and writes since", all.Count, all.Header.Revision, mine)
	}
	if leases := harness.Must(client.Leases(ctx))(t).Leases; len(leases) > 0 {
		t.Errorf("%d leases were left", len(leases))
	}
	harness.Must(client.Get(ctx, "mine", clientv3.WithRev(mine)))(t) // A compaction would refuse this.
}

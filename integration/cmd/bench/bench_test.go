package main

import (
	"bytes"
	"encoding/csv"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

func TestTableHoldsMediansSpreadAndRatios(t *testing.T) {
	far := cell{"write", 200, 100 * time.Millisecond}
	rows := tabulate([]*series{
		{far, system{name: "quorate"}, []sample{{1900, 1, 9, 50, 60, 0}, {1000, 3, 7, 40, 80, 2}, {1800, 2, 8, 90, 70, 1}}},
		{far, system{name: "etcd"}, []sample{{800, 1, 1, 1, 1, 0}, {1000, 2, 2, 3, 3, 0}}},
		{cell{"b", 1, 0}, system{name: "quorate"}, []sample{{5, 1, 1, 1, 1, 0}}},
		{cell{"b", 1, 0}, system{name: "etcd"}, nil},
	})
	var got []string
	for _, row := range rows[1:] {
		got = append(got, strings.Join(row, ","))
	}
	want := `write/200/100ms,quorate,1800,1000,1900,2.00,90.0,2.00,8.00,50,70,3
write/200/100ms,etcd,900,800,1000,1.00,45.0,1.50,1.50,2,2,0
b/1,quorate,5,5,5,,,1.00,1.00,1,1,0`
	if got := strings.Join(got, "\n"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestBadCellsAreRefusedByName(t *testing.T) {
	for _, text := range []string{"", "write", "z/1", "write/0", "write/x", "write/1/112", "write/1/-1s"} {
		if _, err := parseCells("b/1," + text); err == nil || !strings.Contains(err.Error(), strconv.Quote(text)) {
			t.Errorf("cell %q gave %v", text, err)
		}
	}
}

func TestNoWriteBeatsTheRoundTrip(t *testing.T) {
	if !cluster.HasProcfs {
		t.Skip("the proxy between members needs Linux")
	}
	subject, path := harness.Subject(t), filepath.Join(t.TempDir(), "bench.csv")
	var table strings.Builder
	harness.Check(t, run(harness.Context(t), []string{
		"-systems=subject=" + subject, "-cells=write/4/40ms", "-records=20",
		"-repeats=1", "-warm-up=0", "-duration=500ms", "-csv=" + path,
	}, &table))

	rows := harness.Must(csv.NewReader(bytes.NewReader(harness.Must(os.ReadFile(path))(t))).ReadAll())(t)
	figures := map[string]float64{}
	for i, name := range rows[0] {
		figures[name], _ = strconv.ParseFloat(rows[1][i], 64)
	}
	if figures["p50 ms"] < 40 || figures["% of limit"] <= 0 || figures["% of limit"] > 100 || figures["RSS MiB"] <= 0 {
		t.Errorf("impossible figures:%s", &table)
	}
}

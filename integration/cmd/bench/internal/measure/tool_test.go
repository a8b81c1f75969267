package measure

import (
	"maps"
	"testing"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

func TestTheReportOfEtcdsProgramGivesItsFiguresAndFailures(t *testing.T) {
	const summary = "Summary:\n  Slowest:\t0.5 secs.\n  Requests/sec:\t1234.5\n\nResponse time histogram:\n  0.001 [40]\t|\n\n" +
		"Latency distribution:\n  50% in 2e-03 secs.\n  99% in 0.25 secs.\n  99.9% in 0.4 secs.\n"
	const failures = "\nError distribution:\n  [3]\tetcdserver: too many requests\n  [4]\tetcdserver: request timed out\n"
	want := results.Figures{results.Throughput: 1234.5, results.P50: 2, results.P99: 250, results.Slowest: 500, results.Failed: 7}
	if got, err := parseToolReport(summary + failures); err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v, want %v", got, err, want)
	}
	if got, err := parseToolReport(failures); err == nil {
		t.Errorf("a report of nothing but failures gave %v", got)
	}
}

//go:build conformance

package main

import (
	"slices"
	"testing"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

// The first builds of these programs take minutes.

func TestOutsideProgramOfEtcdRunsEachCommand(t *testing.T) {
	t.Parallel()
	dir, tables, _ := bench(t, "-systems=nothing,subject="+harness.Subject(t), "-members=1", "-duration=20ms",
		"-cells=tool-put/2,tool-range/2,tool-txn-put/2,tool-stm/2,tool-lease-keepalive/2")
	if slices.Min(column(t, dir, results.Custom, "p50 ms", 10)) <= 0 {
		t.Errorf("a figure is missing:\n%s", tables)
	}
}

// Lists and informers fail unless they find every object, and those that were created too.
func TestOutsideProgramsOfKubernetesServeAllObjects(t *testing.T) {
	t.Parallel()
	dir, tables, _ := bench(t, "-systems=subject="+harness.Subject(t), "-members=1", "-objects=1200",
		"-cells=apiserver-update/2,apiserver-create/2,apiserver-start/1,apiserver-list/1,apiserver-informer/1")
	if slices.Min(column(t, dir, results.Custom, "ops/s", 5)) <= 0 {
		t.Errorf("a rate is missing:\n%s", tables)
	}
}

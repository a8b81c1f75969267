package main

import (
	"os"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

func TestScaleReportsEachSizeAndDeletesItsData(t *testing.T) {
	dir := t.TempDir()
	var table strings.Builder
	harness.Check(t, run(harness.Context(t), []string{
		"scale", "-systems=subject=" + harness.Subject(t), "-keys=500,1500", "-duration=100ms", "-dir=" + dir,
	}, &table))
	for _, row := range []string{" 500  subject", "1500  subject"} {
		if !strings.Contains(table.String(), row) {
			t.Errorf("no row begins with %q:%s", row, &table)
		}
	}
	if left := harness.Must(os.ReadDir(dir))(t); len(left) > 0 {
		t.Errorf("%v was left behind", left)
	}
}

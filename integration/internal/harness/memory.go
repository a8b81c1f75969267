package harness

import (
	"debug/buildinfo"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// CapMemory kills a running member and fails the test if its peak resident memory passes a cap.
// The kernel keeps the peak, so none is missed between two looks. It reports false, and does
// nothing, where memory cannot be read or the race detector multiplies it.
func CapMemory(t testing.TB, m *cluster.Member, mebibytes uint64) bool {
	t.Helper()
	if !memoryCanBeJudged(t, m) {
		return false
	}
	process := m.Process()
	var watching sync.WaitGroup
	watching.Go(func() {
		var peak uint64
		for last := false; !last && peak <= mebibytes; {
			select {
			case <-t.Context().Done():
				last = true
			case <-time.After(50 * time.Millisecond):
			}
			if usage, err := process.Usage(); err == nil {
				peak = max(peak, usage.PeakRSS>>20)
			}
		}
		if t.Logf("%s took %d MiB of a cap of %d", m.Name, peak, mebibytes); peak > mebibytes {
			t.Errorf("%s is killed for passing its cap", m.Name)
			process.Kill()
		}
	})
	t.Cleanup(watching.Wait)
	return true
}

func memoryCanBeJudged(t testing.TB, m *cluster.Member) bool {
	build := Must(buildinfo.ReadFile(m.Program))(t)
	return cluster.HasProcfs && !slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

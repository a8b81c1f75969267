package faults

import (
	"runtime/debug"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // The proxies make much garbage, and little stays.
	harness.Main(m)
}

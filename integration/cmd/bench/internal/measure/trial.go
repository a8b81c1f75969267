package measure

import (
	"context"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

const (
	// grace is what a step may take beyond its planned time. It is there to end a hang.
	grace = 2 * time.Minute
	// startUp is about what it takes to start, load and remove a small cluster.
	startUp = time.Second
)

// Settings are common to all trials.
type Settings struct {
	Records, ValueSize     int
	Watchers, IdleWatchers int
	// ScatteredKeys is the size of the store in which lists are read, and Objects that of the API server's.
	ScatteredKeys, Objects int
	// NoCompaction takes compactions out of the Kubernetes-like mix.
	NoCompaction bool
	// Dir is where data folders go, or empty for the temporary folder.
	Dir string
	// Note tells the user something.
	Note func(format string, args ...any)
}

// A Trial is what is measured on one cluster.
type Trial interface {
	// String names the trial for the user.
	String() string
	// Estimate is about how long Run takes.
	Estimate(Settings) time.Duration
	// Obstacle says why the trial cannot run on a system, or is nil.
	Obstacle(System) error
	// Build makes the programs that Run needs, so that no build runs beside a measurement.
	Build() error
	// Run hands over each result as soon as it has it.
	Run(ctx context.Context, settings Settings, system System, save func(results.Run)) error
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1e3 }

func mebibytes(bytes uint64) float64 { return float64(bytes) / (1 << 20) }

// sleep ends early, with an error, if ctx does.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

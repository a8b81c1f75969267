package measure

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

// A Failover has clients write at a follower while the leader is killed, frozen or cut off.
type Failover struct {
	results.Cell
	// Before is the time until the fault, and After the time from recovery to the end.
	Before, After time.Duration
}

func (f Failover) String() string { return f.Name() }

// Estimate implements Trial.
func (f Failover) Estimate(Settings) time.Duration {
	return startUp + f.Before + max(f.ElectionTimeout, time.Second) + f.After
}

// Build implements Trial.
func (Failover) Build() error { return nil }

// Obstacle implements Trial.
func (Failover) Obstacle(system System) error { return system.startable() }

// Run implements Trial.
func (f Failover) Run(ctx context.Context, settings Settings, system System, save func(results.Run)) (err error) {
	t := newTarget()
	defer t.close(&err)
	config := cluster.Config{Size: f.Members, Proxied: f.Fault == results.Cut}
	if f.ElectionTimeout != 0 {
		config.Flags = []string{fmt.Sprint("--election-timeout=", f.ElectionTimeout.Milliseconds())}
	}
	if err := t.create(ctx, settings, system, config); err != nil {
		return err
	}
	w := startWriters(ctx, f.Clients, t.writeAt(t.follower, settings))
	figures := results.Figures{}
	fault, err := f.strike(ctx, t, w, figures)
	end := time.Since(w.began)
	w.stop()
	if err != nil {
		return err
	}
	figures[results.FaultAt] = fault.Seconds()
	figures[results.Gap] = milliseconds(longestGap(w.successes, fault))
	figures[results.Failed] = float64(w.failed)
	save(results.Run{Cell: f.Cell, Figures: figures, Timeline: timeline(w.successes, end)})
	return nil
}

// writeAt returns a put of a random record.
func (t *target) writeAt(d *door, settings Settings) func(context.Context) error {
	return func(ctx context.Context) error {
		_, err := d.client.Put(ctx, t.prefix+strconv.Itoa(rand.N(settings.Records)), workload.Value(settings.ValueSize))
		return err
	}
}

// strike takes the leader away, says when it did, and returns a while after writes work again.
func (f Failover) strike(ctx context.Context, t *target, w *writers, figures results.Figures) (time.Duration, error) {
	if err := sleep(ctx, f.Before); err != nil {
		return 0, err
	}
	if !stillLeads(ctx, t.leader) {
		figures[results.LeaderLost] = 1
	}
	fault := time.Since(w.began)
	switch f.Fault {
	case results.Freeze:
		t.leading.Pause()
	case results.Cut:
		t.cluster.Network.Isolate(t.leading)
	default:
		t.leading.Kill()
	}
	w.struck.Store(true)
	select {
	case <-w.recovered:
	case <-ctx.Done():
	case <-time.After(grace):
		return 0, fmt.Errorf("no write succeeded in the %v after the fault", grace)
	}
	return fault, sleep(ctx, f.After)
}

// longestGap is the longest time between two successes, of which the later follows the fault.
func longestGap(successes []time.Duration, fault time.Duration) (longest time.Duration) {
	first, _ := slices.BinarySearch(successes, fault)
	last := fault
	if first > 0 {
		last = successes[first-1]
	}
	for _, at := range successes[first:] {
		longest, last = max(longest, at-last), at
	}
	return longest
}

// timeline counts the successes in each whole beat before the end.
func timeline(successes []time.Duration, end time.Duration) []int {
	counts := make([]int, end/results.Beat)
	for _, at := range successes {
		if beat := int(at / results.Beat); beat < len(counts) {
			counts[beat]++
		}
	}
	return counts
}

package measure

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

const (
	scalePrefix = "/registry/pods/"
	pageReads   = 21
)

// A Scale fills a store with many keys, and measures what their number slows down.
type Scale struct {
	results.Cell
	// Churn is the share of keys that is overwritten, for the compaction to remove.
	Churn float64
	// Window is how long normal write latency is measured.
	Window time.Duration
}

func (s Scale) String() string { return fmt.Sprintf("%d keys", s.Keys) }

// Estimate implements Trial.
func (s Scale) Estimate(Settings) time.Duration {
	return startUp + s.Window + time.Duration(s.Keys)*70*time.Microsecond
}

// Build implements Trial.
func (Scale) Build() error { return nil }

// Obstacle implements Trial.
func (Scale) Obstacle(system System) error { return system.startable() }

// A scaleRun takes one fresh cluster through the steps.
type scaleRun struct {
	Scale
	*target
	valueSize int
	figures   results.Figures
}

// Run implements Trial.
func (s Scale) Run(ctx context.Context, settings Settings, system System, save func(results.Run)) (err error) {
	r := &scaleRun{s, newTarget(), settings.ValueSize, results.Figures{}}
	defer r.close(&err)
	if err := r.create(ctx, settings, system, cluster.Config{Size: s.Members, Flags: system.roomFlags()}); err != nil {
		return err
	}
	for _, step := range []struct {
		name string
		run  func(context.Context) error
	}{
		{"loading", r.loadAll}, {"restarting", r.killAndStart}, {"paging", r.readPages},
		{"writing", r.writeNormally}, {"compacting", r.compact},
	} {
		began := time.Now()
		if err := step.run(ctx); err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
		if peak := r.usage().overall().PeakRSS; peak > 0 {
			r.figures[results.PeakMemory] = max(r.figures[results.PeakMemory], mebibytes(peak))
		}
		settings.Note("%v on %s: %s took %.1f s", s, system.Name, step.name, time.Since(began).Seconds())
	}
	save(results.Run{Cell: s.Cell, Figures: r.figures})
	return nil
}

func (r *scaleRun) loadAll(ctx context.Context) error {
	began := time.Now()
	if err := r.putMany(ctx, r.Keys); err != nil {
		return err
	}
	r.figures[results.Load] = time.Since(began).Seconds()
	if memory, err := r.leading.Process().Usage(); err == nil {
		r.figures[results.Memory], r.figures[results.AnonymousMemory] = mebibytes(memory.RSS), mebibytes(memory.AnonymousRSS)
	}
	status, err := r.leading.Status(ctx)
	r.figures[results.StoreSize] = mebibytes(uint64(status.GetDbSize()))
	return err
}

// killAndStart follows the load at once, so that there is a log to replay.
func (r *scaleRun) killAndStart(ctx context.Context) error {
	cluster.Kill(r.cluster.Members...)
	began := time.Now()
	err := r.start(ctx)
	r.figures[results.Restart] = time.Since(began).Seconds()
	return err
}

// readPages reads the first page of a list, as Kubernetes does. Its count shows that no key was lost.
func (r *scaleRun) readPages(ctx context.Context) error {
	var times []time.Duration
	for range pageReads {
		began := time.Now()
		page, err := r.leader.client.Get(ctx, scalePrefix, clientv3.WithPrefix(), clientv3.WithLimit(PageKeys))
		if err != nil {
			return err
		}
		times = append(times, time.Since(began))
		if len(page.Kvs) != PageKeys || page.Count != int64(r.Keys) {
			return fmt.Errorf("a page has %d keys of %d, want %d of %d", len(page.Kvs), page.Count, PageKeys, r.Keys)
		}
	}
	slices.Sort(times)
	r.figures[results.Page] = milliseconds(times[len(times)/2])
	return nil
}

// writeNormally comes before the churn, whose after-effects would slow it and flatter the compaction.
func (r *scaleRun) writeNormally(ctx context.Context) error {
	puts, err := r.putDuring(ctx, func() error { return sleep(ctx, r.Window) })
	r.figures[results.P99] = milliseconds(puts.Percentile(99))
	return err
}

// compact measures until the server says that the compacted revisions are physically gone.
func (r *scaleRun) compact(ctx context.Context) error {
	if err := r.putMany(ctx, int(r.Churn*float64(r.Keys))); err != nil {
		return err
	}
	status, err := r.leading.Status(ctx)
	if err != nil {
		return err
	}
	puts, err := r.putDuring(ctx, func() error {
		began := time.Now()
		_, err := r.leader.client.Compact(ctx, status.Header.Revision, clientv3.WithCompactPhysical())
		r.figures[results.Compaction] = time.Since(began).Seconds()
		return err
	})
	r.figures[results.CompactingP99], r.figures[results.CompactingPuts] = milliseconds(puts.Percentile(99)), float64(len(puts.Latencies))
	return err
}

// putMany puts n different keys, spread evenly over all.
func (r *scaleRun) putMany(ctx context.Context, n int) error {
	return fill(ctx, r.leader.client, n, r.valueSize, func(i int) (string, string) {
		return scaleKey(i * r.Keys / n), workload.Value(r.valueSize)
	})
}

// putDuring has each writer overwrite one random key after another, for as long as work takes.
func (r *scaleRun) putDuring(ctx context.Context, work func() error) (workload.Result, error) {
	var over atomic.Bool
	worked := make(chan error, 1)
	go func() {
		defer over.Store(true)
		worked <- work()
	}()
	puts := workload.Drive(ctx, r.Clients, func() bool { return !over.Load() }, func(ctx context.Context, _ int) error {
		_, err := r.leader.client.Put(ctx, scaleKey(rand.N(r.Keys)), workload.Value(r.valueSize))
		return err
	})
	return puts, errors.Join(puts.Err, <-worked)
}

func scaleKey(i int) string { return fmt.Sprintf("%s%016x", scalePrefix, scatter(i)) }

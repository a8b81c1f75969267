package measure

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/volume"
)

// Stability counts the changes of leader while no member fails, but all are under stress.
// Each system meets the same delays at the same times.
type Stability struct {
	results.Cell
	Window time.Duration
}

// The stresses' strengths. A stall strikes each member about once in stallEvery, and its
// length is exponential.
const (
	spinnersPerCore = 32
	stallEvery      = 2 * time.Second
	meanPause       = 200 * time.Millisecond
	meanDiskStall   = 500 * time.Millisecond
	// One way takes from half of meanDelay to one and a half.
	meanDelay = 200 * time.Millisecond
)

func (s Stability) String() string { return string(s.Fault) }

// Estimate implements Trial.
func (s Stability) Estimate(Settings) time.Duration { return 3*startUp + s.Window }

// Build implements Trial.
func (Stability) Build() error { return nil }

// Obstacle implements Trial.
func (s Stability) Obstacle(system System) error {
	if s.Fault == results.DiskStalls && (runtime.GOOS != "linux" || os.Geteuid() != 0) {
		return errors.New("freezing a file system needs Linux and root")
	}
	return system.startable()
}

// Run implements Trial.
func (s Stability) Run(ctx context.Context, settings Settings, system System, save func(results.Run)) (err error) {
	t := newTarget()
	defer t.close(&err)
	if err := t.prepare(settings, system, cluster.Config{Size: s.Members, Proxied: s.Fault == results.Jitter}); err != nil {
		return err
	}
	volumes := map[*cluster.Member]volume.Volume{}
	if s.Fault == results.DiskStalls {
		for _, m := range t.cluster.Members {
			if volumes[m], err = volume.Ext4(m.DataDir, m.DataDir+".image", "1G"); err != nil {
				return err
			}
			t.onClose(volumes[m].Detach)
		}
	}
	if err := t.start(ctx); err != nil {
		return err
	}
	w := startWriters(ctx, s.Clients, t.writeAt(t.all, settings))
	stressed, cancel := context.WithTimeout(ctx, s.Window)
	defer cancel()
	var leaders leaderships
	var work sync.WaitGroup
	errs := make([]error, s.Members)
	for i, m := range t.cluster.Members {
		work.Go(func() { errs[i] = s.stress(stressed, t.cluster, m, volumes[m], rand.New(rand.NewPCG(1, uint64(i)))) })
		work.Go(func() { leaders.follow(stressed, m) })
	}
	work.Wait()
	w.stop()
	if err := errors.Join(append(errs, ctx.Err())...); err != nil {
		return err
	}
	save(results.Run{Cell: s.Cell, Figures: results.Figures{
		results.LeaderChanges: float64(len(leaders.terms) - 1), results.Failed: float64(w.failed),
		results.Gap: milliseconds(longestGap(w.successes, 0)), results.Throughput: float64(len(w.successes)) / s.Window.Seconds(),
	}})
	return nil
}

// stress does its part for one member until ctx ends.
func (s Stability) stress(ctx context.Context, c *cluster.Cluster, m *cluster.Member, disk volume.Volume, random *rand.Rand) error {
	about := func(mean time.Duration) time.Duration { return time.Duration(random.ExpFloat64() * float64(mean)) }
	switch s.Fault {
	case results.BusyCPUs:
		for range spinnersPerCore * runtime.NumCPU() / s.Members {
			spinner, err := cluster.Spawn("", filepath.Join(filepath.Dir(m.DataDir), "spinners.log"), "sh", "-c", "while :; do :; done")
			if err != nil {
				return err
			}
			defer spinner.Kill()
		}
		<-ctx.Done()
	case results.Pauses:
		for sleep(ctx, about(stallEvery)) == nil {
			m.Pause()
			_ = sleep(ctx, about(meanPause))
			m.Resume()
		}
	case results.DiskStalls:
		for sleep(ctx, about(stallEvery)) == nil {
			thaw, err := disk.Freeze()
			if err != nil {
				return err
			}
			_ = sleep(ctx, about(meanDiskStall))
			if err := thaw(); err != nil {
				return err
			}
		}
	case results.Jitter:
		for ctx.Err() == nil {
			for _, other := range c.Others(m) {
				c.Network.Link(m, other).SetDelay(meanDelay/2 + time.Duration(random.Int64N(int64(meanDelay))))
			}
			_ = sleep(ctx, meanDelay/4)
		}
	default:
		return fmt.Errorf("%q is no stress", s.Fault)
	}
	return nil
}

// leaderships holds each term in which some member has named a leader.
type leaderships struct {
	mu    sync.Mutex
	terms map[uint64]bool
}

func (l *leaderships) follow(ctx context.Context, m *cluster.Member) {
	for ctx.Err() == nil {
		if status, err := m.Status(ctx); err == nil && status.Leader != 0 {
			l.mu.Lock()
			if l.terms == nil {
				l.terms = map[uint64]bool{}
			}
			l.terms[status.RaftTerm] = true
			l.mu.Unlock()
		}
		_ = sleep(ctx, 50*time.Millisecond)
	}
}

package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"time"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

const (
	// grace is what a run may take beyond its warm-up and duration.
	grace = 2 * time.Minute
	// loadingClients insert the records.
	loadingClients = 100
)

// A sample holds the figures of one run. Those that this system cannot give are NaN.
type sample struct {
	throughput float64 // operations per second
	p50, p99   float64 // milliseconds
	cpu        float64 // microseconds per operation, of all members together
	memory     float64 // MiB: the highest peak of any member
	failed     int
}

// measure runs a cell once, on a fresh cluster.
func measure(ctx context.Context, o options, cell cell, sys system) (_ sample, err error) {
	dir, err := os.MkdirTemp(o.dir, "quorate-bench-")
	if err != nil {
		return sample{}, err
	}
	defer os.RemoveAll(dir)
	c, err := cluster.New(cluster.Config{Program: sys.program, Flags: sys.flags, Size: o.members, Dir: dir, Proxied: cell.roundTrip > 0})
	if err != nil {
		return sample{}, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()

	leader, w, err := prepare(ctx, o, cell, c)
	if err != nil {
		return sample{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, o.warmUp+o.duration+grace)
	defer cancel()

	run, err := addWatchers(ctx, o, cell, leader, w)
	if err != nil {
		return sample{}, fmt.Errorf("opening watches: %w", err)
	}

	begin := time.Now().Add(o.warmUp)
	atBegin := make(chan cluster.Usage, 1)
	defer time.AfterFunc(o.warmUp, func() { atBegin <- usage(c) }).Stop()
	r := run(ctx, cell.clients, begin, begin.Add(o.duration))
	if err := ctx.Err(); err != nil {
		return sample{}, err
	}
	before, after := <-atBegin, usage(c)

	if r.Err != nil {
		progress("%d operations failed, one with: %v", r.Failed, r.Err)
	}
	if now, err := cluster.WaitLeader(ctx, c.Members...); err != nil {
		return sample{}, err
	} else if now != leader {
		progress("the leader changed during this run, so the clients ended at a follower")
	}
	s := sample{
		throughput: r.Throughput,
		p50:        r.Percentile(50).Seconds() * 1e3,
		p99:        r.Percentile(99).Seconds() * 1e3,
		cpu:        (after.CPU - before.CPU).Seconds() * 1e6 / float64(len(r.Latencies)),
		memory:     float64(after.PeakRSS) / (1 << 20),
		failed:     r.Failed,
	}
	if !cluster.HasProcfs {
		s.cpu, s.memory = math.NaN(), math.NaN()
	}
	return s, nil
}

// prepare starts the cluster and loads it through its leader. The network slows
// down only then, since loading is not what is measured.
func prepare(ctx context.Context, o options, cell cell, c *cluster.Cluster) (*cluster.Member, *workload.Workload, error) {
	starting, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	if err := cluster.Start(starting, c.Members...); err != nil {
		return nil, nil, err
	}
	leader, err := cluster.WaitLeader(starting, c.Members...)
	if err != nil {
		return nil, nil, err
	}
	w, err := workload.New(cell.operations().With(workload.NoFields), o.records, workload.Lean(leader.Client, o.valueSize))
	if err != nil {
		return nil, nil, err
	}
	if err := w.Load(ctx, loadingClients); err != nil {
		return nil, nil, fmt.Errorf("loading: %w", err)
	}
	if c.Network != nil {
		c.Network.SetRoundTrip(cell.roundTrip)
	}
	return leader, w, nil
}

// usage returns the members' total CPU time and their highest peak of memory.
func usage(c *cluster.Cluster) (total cluster.Usage) {
	for _, m := range c.Members {
		if p := m.Process(); p != nil {
			u, _ := p.Usage() // a member that has died fails the run at Close
			total.CPU += u.CPU
			total.PeakRSS = max(total.PeakRSS, u.PeakRSS)
		}
	}
	return total
}

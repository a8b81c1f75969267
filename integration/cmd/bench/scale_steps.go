package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

const (
	scalePrefix = "/registry/pods/"
	pageKeys    = 500
	pageReads   = 21
	// A loading transaction stays within the servers' default limits.
	txnOps, txnBytes = 128, 1 << 20
	loaders          = 4
)

// A scaleSample holds the figures of one system at one size.
type scaleSample struct {
	load, restart, page, compaction time.Duration
	dbBytes                         uint64
	// memory is the leader's once it is loaded. peakRSS is any member's, over the whole run.
	memory             cluster.Usage
	peakRSS            uint64
	normal, compacting workload.Result
}

// A scaleRun takes one fresh cluster through the steps.
type scaleRun struct {
	scaleSample
	options scaleOptions
	keys    int
	cluster *cluster.Cluster
	leader  *cluster.Member
}

func measureScale(ctx context.Context, o scaleOptions, keys int, sys system) (_ scaleSample, err error) {
	dir, err := os.MkdirTemp(o.dir, "quorate-bench-")
	if err != nil {
		return scaleSample{}, err
	}
	defer os.RemoveAll(dir)
	c, err := cluster.New(cluster.Config{Program: sys.program, Flags: sys.flags, Size: o.members, Dir: dir})
	if err != nil {
		return scaleSample{}, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()

	r := &scaleRun{options: o, keys: keys, cluster: c}
	for _, step := range []struct {
		name string
		run  func(context.Context) error
	}{
		{"starting", r.start}, {"loading", r.loadAll}, {"restarting", r.killAndStart},
		{"paging", r.readPages}, {"writing", r.writeNormally}, {"compacting", r.compact},
	} {
		began := time.Now()
		if err := step.run(ctx); err != nil {
			return scaleSample{}, fmt.Errorf("%s: %w", step.name, err)
		}
		r.peakRSS = max(r.peakRSS, usage(c).PeakRSS)
		progress("%d keys on %s: %s took %.1f s", keys, sys.name, step.name, time.Since(began).Seconds())
	}
	return r.scaleSample, nil
}

func (r *scaleRun) start(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*grace)
	defer cancel()
	if err = cluster.Start(ctx, r.cluster.Members...); err == nil {
		r.leader, err = cluster.WaitLeader(ctx, r.cluster.Members...)
	}
	return err
}

func (r *scaleRun) loadAll(ctx context.Context) error {
	began := time.Now()
	if err := r.putMany(ctx, r.keys); err != nil {
		return err
	}
	r.load = time.Since(began)
	r.memory, _ = r.leader.Process().Usage() // It is zero where there is no /proc.
	status, err := r.leader.Status(ctx)
	r.dbBytes = uint64(status.GetDbSize())
	return err
}

// killAndStart follows the load at once, so that there is a log to replay.
func (r *scaleRun) killAndStart(ctx context.Context) error {
	cluster.Kill(r.cluster.Members...)
	began := time.Now()
	err := r.start(ctx)
	r.restart = time.Since(began)
	return err
}

// readPages reads the first page of a list, as Kubernetes does. Its count shows that no key was lost.
func (r *scaleRun) readPages(ctx context.Context) error {
	request := &pb.RangeRequest{Key: []byte(scalePrefix), RangeEnd: []byte(clientv3.GetPrefixRangeEnd(scalePrefix)), Limit: pageKeys}
	var times []time.Duration
	for range pageReads {
		began := time.Now()
		page, err := pb.NewKVClient(r.leader.Conn).Range(ctx, request)
		if err != nil {
			return err
		}
		times = append(times, time.Since(began))
		if len(page.Kvs) != pageKeys || page.Count != int64(r.keys) {
			return fmt.Errorf("a page has %d keys of %d, want %d of %d", len(page.Kvs), page.Count, pageKeys, r.keys)
		}
	}
	slices.Sort(times)
	r.page = times[len(times)/2]
	return nil
}

// writeNormally comes before the churn, whose after-effects would slow it and flatter the compaction.
func (r *scaleRun) writeNormally(ctx context.Context) (err error) {
	r.normal, err = r.putDuring(ctx, func() error {
		select {
		case <-time.After(r.options.duration):
		case <-ctx.Done():
		}
		return ctx.Err()
	})
	return err
}

// compact measures until the server says that the compacted revisions are physically gone.
func (r *scaleRun) compact(ctx context.Context) error {
	if err := r.putMany(ctx, int(r.options.churn*float64(r.keys))); err != nil {
		return err
	}
	status, err := r.leader.Status(ctx)
	if err != nil {
		return err
	}
	r.compacting, err = r.putDuring(ctx, func() error {
		began := time.Now()
		_, err := pb.NewKVClient(r.leader.Conn).Compact(ctx, &pb.CompactionRequest{Revision: status.Header.Revision, Physical: true})
		r.compaction = time.Since(began)
		return err
	})
	return err
}

// putMany puts n different keys, spread evenly over all, in large transactions.
func (r *scaleRun) putMany(ctx context.Context, n int) error {
	size := min(txnOps, txnBytes/r.options.valueSize)
	var taken atomic.Int64
	return inParallel(loaders, func(_ int, random *rand.ChaCha8) error {
		for {
			first := int(taken.Add(int64(size))) - size
			if first >= n {
				return nil
			}
			txn := &pb.TxnRequest{}
			for i := first; i < min(n, first+size); i++ {
				txn.Success = append(txn.Success, &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: r.put(i*r.keys/n, random)}})
			}
			if _, err := pb.NewKVClient(r.leader.Conn).Txn(ctx, txn); err != nil {
				return err
			}
		}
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
	latencies := make([][]time.Duration, r.options.writers)
	err := inParallel(r.options.writers, func(writer int, random *rand.ChaCha8) error {
		for more := true; more; more = !over.Load() {
			put, began := r.put(rand.IntN(r.keys), random), time.Now()
			if _, err := pb.NewKVClient(r.leader.Conn).Put(ctx, put); err != nil {
				return err
			}
			latencies[writer] = append(latencies[writer], time.Since(began))
		}
		return nil
	})
	all := slices.Concat(latencies...)
	slices.Sort(all)
	return workload.Result{Latencies: all}, errors.Join(err, <-worked)
}

// put scatters the keys, since real ones do not arrive in order. Its value cannot be compressed.
func (r *scaleRun) put(key int, random *rand.ChaCha8) *pb.PutRequest {
	const scatter = 0x9E3779B97F4A7C15 // It is odd, so no two keys collide.
	value := make([]byte, r.options.valueSize)
	_, _ = random.Read(value) // It never fails.
	return &pb.PutRequest{Key: fmt.Appendf(nil, "%s%016x", scalePrefix, uint64(key)*scatter), Value: value}
}

// inParallel returns the error of one of the workers that failed.
func inParallel(workers int, work func(worker int, random *rand.ChaCha8) error) error {
	errs := make([]error, workers)
	var running sync.WaitGroup
	for i := range workers {
		var seed [32]byte
		binary.LittleEndian.PutUint64(seed[:], rand.Uint64())
		running.Go(func() { errs[i] = work(i, rand.NewChaCha8(seed)) })
	}
	running.Wait()
	return cmp.Or(errs...)
}

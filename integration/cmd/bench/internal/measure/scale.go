package measure

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

// PageKeys is the size of a page of a list, as in Kubernetes.
const PageKeys = 500

const (
	scalePrefix = "/registry/pods/"
	pageReads   = 21
	// A loading transaction stays within the servers' default limits.
	txnOps, txnBytes = 128, 1 << 20
	loaders          = 4
	// etcdQuota lifts etcd's default limit of 2 GiB to the most that it suggests.
	etcdQuota = "--quota-backend-bytes=8589934592"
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
func (s Scale) Estimate() time.Duration {
	return startUp + s.Window + time.Duration(s.Keys)*70*time.Microsecond
}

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
	config := cluster.Config{Size: s.Members}
	if results.Is(system.Name, results.Etcd) {
		config.Flags = []string{etcdQuota}
	}
	if err := r.create(ctx, settings, system, config); err != nil {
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
		if peak := r.usage().PeakRSS; peak > 0 {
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
	request := &pb.RangeRequest{Key: []byte(scalePrefix), RangeEnd: []byte(clientv3.GetPrefixRangeEnd(scalePrefix)), Limit: PageKeys}
	var times []time.Duration
	for range pageReads {
		began := time.Now()
		page, err := pb.NewKVClient(r.leader.conn).Range(ctx, request)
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
		_, err := pb.NewKVClient(r.leader.conn).Compact(ctx, &pb.CompactionRequest{Revision: status.Header.Revision, Physical: true})
		r.figures[results.Compaction] = time.Since(began).Seconds()
		return err
	})
	r.figures[results.CompactingP99], r.figures[results.CompactingPuts] = milliseconds(puts.Percentile(99)), float64(len(puts.Latencies))
	return err
}

// putMany puts n different keys, spread evenly over all, in large transactions.
func (r *scaleRun) putMany(ctx context.Context, n int) error {
	size := min(txnOps, txnBytes/max(1, r.valueSize))
	var taken atomic.Int64
	return inParallel(loaders, func(_ int, random *rand.ChaCha8) error {
		for {
			first := int(taken.Add(int64(size))) - size
			if first >= n {
				return nil
			}
			txn := &pb.TxnRequest{}
			for i := first; i < min(n, first+size); i++ {
				txn.Success = append(txn.Success, &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: r.put(i*r.Keys/n, random)}})
			}
			if _, err := pb.NewKVClient(r.leader.conn).Txn(ctx, txn); err != nil {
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
	latencies := make([][]time.Duration, r.Clients)
	err := inParallel(r.Clients, func(writer int, random *rand.ChaCha8) error {
		for more := true; more; more = !over.Load() {
			put, began := r.put(rand.IntN(r.Keys), random), time.Now()
			if _, err := pb.NewKVClient(r.leader.conn).Put(ctx, put); err != nil {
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
	value := make([]byte, r.valueSize)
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

package workload

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pingcap/go-ycsb/pkg/ycsb"
)

// A Result is what the clients of one run saw.
type Result struct {
	Throughput float64         // successful operations per second
	Latencies  []time.Duration // of the successful operations, sorted
	Failed     int
	Err        error // one of the failures
}

// Percentile returns the latency that p percent of operations stayed within.
func (r Result) Percentile(p float64) time.Duration {
	if len(r.Latencies) == 0 {
		return 0
	}
	return r.Latencies[max(0, int(math.Ceil(p/100*float64(len(r.Latencies))))-1)]
}

// Load inserts the records.
func (w *Workload) Load(ctx context.Context, clients int) error {
	r := w.run(ctx, clients, w.core.DoInsert, time.Time{}, countdown(w.records))
	if r.Failed > 0 {
		return fmt.Errorf("%d of %d inserts failed: %w", r.Failed, w.records, r.Err)
	}
	return ctx.Err()
}

// RunCount runs a number of operations.
func (w *Workload) RunCount(ctx context.Context, clients, operations int) Result {
	return w.run(ctx, clients, w.core.DoTransaction, time.Time{}, countdown(operations))
}

// RunWindow starts operations from now until the window ends. Those that succeed
// before the window begins are the warm-up; failures count whenever they happen.
func (w *Workload) RunWindow(ctx context.Context, clients int, begin, end time.Time) Result {
	return w.run(ctx, clients, w.core.DoTransaction, begin, end.After)
}

func countdown(n int) func(time.Time) bool {
	var started atomic.Int64
	return func(time.Time) bool { return started.Add(1) <= int64(n) }
}

// An Operation is what a client does again and again.
type Operation func(context.Context) error

// Drive is RunWindow for operations that are not go-ycsb's. It asks once for each client's.
func Drive(ctx context.Context, clients int, begin, end time.Time, operationOf func(client int) Operation) Result {
	return drive(ctx, clients, operationOf, begin, end.After)
}

func (w *Workload) run(ctx context.Context, clients int, op func(context.Context, ycsb.DB) error, begin time.Time, more func(now time.Time) bool) Result {
	return drive(ctx, clients, func(i int) Operation {
		thread := w.db.InitThread(w.core.InitThread(ctx, i, clients), i, clients)
		return func(context.Context) error { return op(thread, w.db) }
	}, begin, more)
}

func drive(ctx context.Context, clients int, operationOf func(client int) Operation, begin time.Time, more func(now time.Time) bool) Result {
	results := make([]Result, clients)
	var running sync.WaitGroup
	for i := range results {
		running.Go(func() { results[i] = client(ctx, operationOf(i), begin, more) })
	}
	running.Wait()

	var total Result
	for _, r := range results {
		total.Throughput += r.Throughput
		total.Latencies = append(total.Latencies, r.Latencies...)
		total.Failed += r.Failed
		total.Err = cmp.Or(total.Err, r.Err)
	}
	slices.Sort(total.Latencies)
	return total
}

// client takes its rate over the whole operations that overlap the window. A
// count at the window's edges would be off by a round when clients move in step,
// as they do behind a slow link.
func client(ctx context.Context, op Operation, begin time.Time, more func(now time.Time) bool) Result {
	var r Result
	var busy time.Duration
	// A client that is late for a whole window still has one operation in it.
	for start := time.Now(); (more(start) || !begin.IsZero() && busy == 0) && ctx.Err() == nil; {
		err := op(ctx)
		end := time.Now()
		if err != nil {
			r.Failed++
			r.Err = cmp.Or(r.Err, err)
		}
		if end.After(begin) {
			busy += end.Sub(start)
			if err == nil {
				r.Latencies = append(r.Latencies, end.Sub(start))
			}
		}
		start = end
	}
	if busy > 0 {
		r.Throughput = float64(len(r.Latencies)) / busy.Seconds()
	}
	return r
}

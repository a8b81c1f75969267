package workload

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// An Operation is what the clients do again and again. They are numbered from 0.
type Operation func(ctx context.Context, client int) error

// A Schedule says whether a client may start another operation, and can make it wait first.
// All clients of one run share it.
type Schedule func() bool

// For lets operations start for some time after the first.
func For(d time.Duration) Schedule {
	var end atomic.Pointer[time.Time]
	return func() bool {
		if end.Load() == nil && end.CompareAndSwap(nil, new(time.Now().Add(d))) {
			return true
		}
		return time.Now().Before(*end.Load())
	}
}

// Times lets n operations start.
func Times(n int) Schedule {
	var started atomic.Int64
	return func() bool { return started.Add(1) <= int64(n) }
}

// Paced is s, with starts evenly spaced from now on. Clients that fall behind catch up.
func (s Schedule) Paced(perSecond int) Schedule {
	var started atomic.Int64
	began := time.Now()
	return func() bool {
		due := time.Duration(started.Add(1)-1) * time.Second / time.Duration(perSecond)
		time.Sleep(time.Until(began.Add(due)))
		return s()
	}
}

// A Result is what the clients of one run saw.
type Result struct {
	Latencies []time.Duration // of the successful operations, sorted
	Elapsed   time.Duration   // from the start to the last answer
	// SumOfRates adds up each client's successes per second of waiting for answers. Behind a slow
	// link it is the better rate, since it leaves out the time in which a client that has finished
	// waits for the others. It flatters servers that are short of CPU, whose queue is short at first.
	SumOfRates float64
	Failed     int
	Err        error // one of the failures
}

// Throughput is the successful operations per second.
func (r Result) Throughput() float64 { return float64(len(r.Latencies)) / max(1, r.Elapsed).Seconds() }

// Percentile returns the latency that p percent of operations stayed within.
func (r Result) Percentile(p float64) time.Duration {
	if len(r.Latencies) == 0 {
		return 0
	}
	return r.Latencies[max(0, int(math.Ceil(p/100*float64(len(r.Latencies))))-1)]
}

// Drive runs clients until the schedule or ctx ends, and waits for their last answers.
func Drive(ctx context.Context, clients int, more Schedule, op Operation) Result {
	results := make([]Result, clients)
	var running sync.WaitGroup
	began := time.Now()
	for i := range results {
		running.Go(func() { results[i] = client(ctx, i, more, op) })
	}
	running.Wait()

	total := Result{Elapsed: time.Since(began)}
	for _, r := range results {
		total.SumOfRates += r.Throughput()
		total.Latencies = append(total.Latencies, r.Latencies...)
		total.Failed += r.Failed
		total.Err = cmp.Or(total.Err, r.Err)
	}
	slices.Sort(total.Latencies)
	return total
}

func client(ctx context.Context, number int, more Schedule, op Operation) (r Result) {
	for ctx.Err() == nil && more() {
		start := time.Now()
		err := op(ctx, number)
		took := time.Since(start)
		if r.Elapsed += took; err != nil {
			r.Failed++
			r.Err = cmp.Or(r.Err, err)
		} else {
			r.Latencies = append(r.Latencies, took)
		}
	}
	return r
}

// Each calls do for every number below n, on several goroutines, and stops at the first error.
func Each(ctx context.Context, goroutines, n int, do func(ctx context.Context, i int) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var taken atomic.Int64
	Drive(ctx, goroutines, Times(n), func(ctx context.Context, _ int) error {
		if err := do(ctx, int(taken.Add(1)-1)); err != nil {
			cancel(err)
		}
		return nil
	})
	return context.Cause(ctx)
}

package measure

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/integration/internal/workload"
)

// The workloads with watchers.
const (
	Idle   = "idle"   // write, beside watchers of keys and prefixes that nobody writes
	FanOut = "fanout" // each client puts, and waits until all watchers of the prefix have the event
	Notify = "notify" // the same with one watcher
)

const watchesPerStream = 100

func openIdleWatches(ctx context.Context, prefix string, d *door, watchers int) error {
	return openWatches(ctx, d, watchers, func(revisions) {}, func(i int) *pb.WatchCreateRequest {
		// They lie among the written keys, so that no server can dismiss them all at once.
		key := fmt.Sprintf("%s:user%d/", tableName(prefix), i)
		r := &pb.WatchCreateRequest{Key: []byte(key)}
		if i%2 == 1 {
			r.RangeEnd = []byte(key + "~")
		}
		return r
	})
}

func openAudience(ctx context.Context, settings Settings, prefix string, d *door, watchers int) (load, error) {
	a := &audience{
		door: d, prefix: prefix + "watched/", deliveries: map[int64]*delivery{},
		watchers: watchers, keys: settings.Records, valueSize: settings.ValueSize,
	}
	return a.run, openWatches(ctx, d, watchers, a.receive, func(int) *pb.WatchCreateRequest {
		return &pb.WatchCreateRequest{Key: []byte(a.prefix), RangeEnd: []byte(a.prefix + "~")}
	})
}

// openWatches uses plain gRPC, on a connection that no put shares. The stock client's goroutine
// for each watch would take the servers' CPUs.
func openWatches(ctx context.Context, d *door, n int, receive func(revisions), request func(int) *pb.WatchCreateRequest) error {
	for first := 0; first < n; first += watchesPerStream {
		stream, err := pb.NewWatchClient(d.conn).Watch(ctx, grpc.MaxCallRecvMsgSize(math.MaxInt32), grpc.ForceCodecV2(newSkimmer()))
		if err != nil {
			return err
		}
		count := min(watchesPerStream, n-first)
		for i := range count {
			// Recv gives the cause of a failure.
			_ = stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: request(first + i)}})
		}
		for range count {
			if r, err := stream.Recv(); err != nil {
				return err
			} else if r.Canceled {
				return fmt.Errorf("a watch was refused: %s", r.CancelReason)
			}
		}
		go func() {
			var events revisions
			for stream.RecvMsg(&events) == nil {
				receive(events)
			}
		}()
	}
	return nil
}

// An audience is watchers that all get every put.
type audience struct {
	door                      *door
	prefix                    string
	watchers, keys, valueSize int

	mu         sync.Mutex
	deliveries map[int64]*delivery // by revision
}

// A delivery begins with its first event or its put's response, whichever comes first.
type delivery struct {
	events   int
	complete chan time.Time
}

// delivery needs a.mu.
func (a *audience) delivery(revision int64) *delivery {
	if a.deliveries[revision] == nil {
		a.deliveries[revision] = &delivery{complete: make(chan time.Time, 1)}
	}
	return a.deliveries[revision]
}

func (a *audience) receive(events revisions) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, revision := range events {
		d := a.delivery(revision)
		if d.events++; d.events == a.watchers {
			d.complete <- time.Now()
		}
	}
}

// put returns the time from its start until the last watcher had the event.
func (a *audience) put(ctx context.Context, key int) (time.Duration, error) {
	value, start := workload.Value(a.valueSize), time.Now()
	response, err := a.door.client.Put(ctx, fmt.Sprint(a.prefix, key%a.keys), value)
	if err != nil {
		return 0, err
	}
	a.mu.Lock()
	d := a.delivery(response.Header.Revision)
	a.mu.Unlock()
	select {
	case at := <-d.complete:
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.deliveries, response.Header.Revision)
		return at.Sub(start), nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// run is a load whose throughput counts events. As in package workload, each client takes its
// rate over the whole operations that overlap the window.
func (a *audience) run(ctx context.Context, clients int, begin, end time.Time) (r workload.Result) {
	var mu sync.Mutex
	var running sync.WaitGroup
	for client := range clients {
		running.Go(func() {
			var latencies []time.Duration
			var failure error
			since := time.Now()
			for key := client; failure == nil && (len(latencies) == 0 || time.Now().Before(end)); key += clients {
				var latency time.Duration
				if latency, failure = a.put(ctx, key); time.Now().Before(begin) {
					since = time.Now()
				} else if failure == nil {
					latencies = append(latencies, latency)
				}
			}
			rate := float64(len(latencies)*a.watchers) / max(1, time.Since(since)).Seconds()
			mu.Lock()
			defer mu.Unlock()
			r.Throughput, r.Latencies, r.Err = r.Throughput+rate, append(r.Latencies, latencies...), cmp.Or(r.Err, failure)
			if failure != nil {
				r.Failed++
			}
		})
	}
	running.Wait()
	slices.Sort(r.Latencies)
	return r
}

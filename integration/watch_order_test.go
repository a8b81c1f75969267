package integration

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

var anySize = grpc.MaxCallRecvMsgSize(math.MaxInt32)

// together runs n tasks, and returns their errors.
func together(ctx context.Context, n int, task func(context.Context, int) error) error {
	errs := make([]error, n)
	var running sync.WaitGroup
	for i := range n {
		running.Go(func() { errs[i] = task(ctx, i) })
	}
	running.Wait()
	return errors.Join(errs...)
}

// An orderChecker follows a watch of a store in which every revision puts x and then y.
type orderChecker struct {
	last     atomic.Int64 // the revision through which all events have come
	progress atomic.Int64 // counts progress responses
}

func (c *orderChecker) check(r *pb.WatchResponse) error {
	if r.Created && !r.Canceled {
		return nil
	}
	if r.Canceled || len(r.Events)%2 != 0 {
		return fmt.Errorf("a cancellation or a split revision: %v", r)
	}
	last := c.last.Load()
	for i, e := range r.Events {
		if last += int64(1 - i%2); e.Kv.ModRevision != last || string(e.Kv.Key) != "xy"[i%2:][:1] {
			return fmt.Errorf("want %c at revision %d, got %v", "xy"[i%2], last, e)
		}
	}
	if len(r.Events) == 0 {
		c.progress.Add(1)
	}
	if r.Header.Revision != last && (len(r.Events) == 0 || !harness.SubjectIsEtcd()) {
		return fmt.Errorf("a header says revision %d after the events through %d", r.Header.Revision, last)
	}
	c.last.Store(last)
	return nil
}

// follow watches at one member, asks for progress all the time, and resumes whenever its stream
// breaks. It returns nil when ctx ends.
func (c *orderChecker) follow(ctx context.Context, m *cluster.Member) (violation error) {
	for ctx.Err() == nil && violation == nil {
		stream, err := pb.NewWatchClient(m.Conn).Watch(ctx, grpc.WaitForReady(true))
		if err != nil {
			continue
		}
		request := createRequest(&pb.WatchCreateRequest{Key: []byte("x"), RangeEnd: []byte("z"), StartRevision: c.last.Load() + 1})
		go func() {
			for ; stream.Send(request) == nil; request = progressRequest() {
				time.Sleep(time.Millisecond)
			}
		}()
		for r, err := stream.Recv(); err == nil && violation == nil; r, err = stream.Recv() {
			violation = c.check(r)
		}
	}
	return violation
}

func TestOrderCheckerRefusesBadStreams(t *testing.T) {
	harness.QuorateOnly(t, "no server is involved")
	response := func(header int64, revisions ...int64) *pb.WatchResponse {
		r := &pb.WatchResponse{Header: &pb.ResponseHeader{Revision: header}}
		for i, revision := range revisions {
			r.Events = append(r.Events, &mvccpb.Event{Kv: &mvccpb.KeyValue{Key: []byte{"xy"[i%2]}, ModRevision: revision}})
		}
		return r
	}
	for fault, r := range map[string]*pb.WatchResponse{
		"a gap": response(3, 3, 3), "a repeat": response(1, 1, 1), "a split": response(2, 2),
		"a header ahead": response(3, 2, 2), "progress ahead": response(2), "progress behind": response(0),
	} {
		var c orderChecker
		harness.Check(t, c.check(response(1, 1, 1)))
		if c.check(r) == nil {
			t.Errorf("%s was accepted", fault)
		}
	}
}

func TestEventsAreCompleteAndInOrderThroughFaults(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	client := c.Client()
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()

	var written atomic.Int64
	for range 4 {
		running.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
				if r, err := client.Txn(ctx).Then(clientv3.OpPut("x", ""), clientv3.OpPut("y", "")).Commit(); err == nil {
					written.Store(r.Header.Revision)
				}
			}
		})
	}
	var checkers []*orderChecker
	watchFromStart := func(m *cluster.Member) {
		checker := &orderChecker{}
		checker.last.Store(1)
		checkers = append(checkers, checker)
		running.Go(func() {
			if err := checker.follow(ctx, m); err != nil {
				t.Errorf("at %s: %v", m.Name, err)
			}
		})
	}
	advance := func() {
		target := written.Load() + 100
		harness.Eventually(t, "all watchers have seen new events and progress", func(context.Context) error {
			for i, checker := range checkers {
				if (checker.last.Load() < target || checker.progress.Load() == 0) && !t.Failed() {
					return fmt.Errorf("watcher %d is at revision %d of %d", i, checker.last.Load(), target)
				}
			}
			return nil
		})
	}

	for _, m := range c.Members {
		watchFromStart(m)
	}
	advance()
	c.Restart(c.Leader())
	watchFromStart(c.Follower())
	advance()
	c.Restart(c.Members...)
	watchFromStart(c.Leader())
	advance()
}

func TestOnlyWatchesThatRequireALeaderEndWithoutOne(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	survivor := c.Follower()
	patient := at(t, survivor)
	demanding := patient
	demanding.ctx = clientv3.WithRequireLeader(patient.ctx)
	stays, ends := patient.rawWatch(), demanding.rawWatch()
	r := stays.create(&pb.WatchCreateRequest{Key: []byte("a")}).Header.Revision
	ends.create(&pb.WatchCreateRequest{Key: []byte("a")})

	cluster.Kill(c.Others(survivor)...)
	harness.WantStatus(t, errorOf(ends.stream.Recv()), codes.Unavailable, "etcdserver: no leader")
	harness.WantStatus(t, errorOf(demanding.rawWatch().stream.Recv()), codes.Unavailable, "etcdserver: no leader")

	c.Start(c.Others(survivor)...)
	at(t, c.Leader()).put("a", "back")
	equal(t, "the other watch's event", story(r, stays.events(1)), []string{"1 PUT a=back v1 since 1"})
}

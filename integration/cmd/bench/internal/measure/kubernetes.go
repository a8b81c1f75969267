package measure

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// compactionsPerWindow is far more than Kubernetes' one in five minutes, so that a short
// window has its share of their cost.
const compactionsPerWindow = 2

// A resource is the keys of one kind of object, and the watch that an API server keeps on them.
type resource struct {
	prefix string
	// written counts the successful puts, and seen those that the watch has delivered.
	written, seen atomic.Int64
	revision      atomic.Int64 // of the watch's last event
}

func (r *resource) follow(events clientv3.WatchChan) {
	for response := range events {
		for _, event := range response.Events {
			if event.Type == mvccpb.Event_PUT {
				r.seen.Add(1)
			}
			r.revision.Store(event.Kv.ModRevision)
		}
	}
}

// A controlPlane is what the controllers of one run share.
type controlPlane struct {
	client       *clientv3.Client
	valueSize    int
	pods, events resource
}

// likeKubernetes makes the calls of an API server whose controllers are the clients.
func likeKubernetes(ctx context.Context, s *stage) (err error) {
	a := &controlPlane{client: s.client, valueSize: s.ValueSize}
	a.pods.prefix, a.events.prefix = s.prefix+"pods/", s.prefix+"events/"
	for _, r := range []*resource{&a.pods, &a.events} {
		events, err := openWatch(ctx, a.client, r.prefix, clientv3.WithPrefix(), clientv3.WithPrevKV())
		if err != nil {
			return err
		}
		go r.follow(events)
	}
	var controllers []*controller
	for i := range s.Clients {
		controllers = append(controllers, newController(a, i, (s.Records+s.Clients-1)/s.Clients))
	}
	defer s.undo(ctx, &err, func(ctx context.Context, i int) error { return controllers[i].dropLease(ctx) })
	if err := s.eachClient(ctx, func(ctx context.Context, i int) error { return controllers[i].createPods(ctx) }); err != nil {
		return err
	}
	if !s.NoCompaction {
		s.beside = func() error { return a.compact(ctx, s.Window) }
	}
	if err := s.drive(ctx, func(ctx context.Context, i int) error { return controllers[i].act(ctx) }); err != nil {
		return err
	}
	return a.checkWatches(ctx, s.run.Figures[results.Failed] == 0)
}

// compact removes what both watches had passed a little earlier, so that few lists must begin again.
func (a *controlPlane) compact(ctx context.Context, window time.Duration) error {
	var compacted int64
	begin, period := time.Now(), window/compactionsPerWindow
	for turn := range time.Duration(compactionsPerWindow) {
		if err := sleep(ctx, time.Until(begin.Add(turn*period))); err != nil {
			return err
		}
		passed := min(a.pods.revision.Load(), a.events.revision.Load())
		if err := sleep(ctx, period/4); err != nil {
			return err
		}
		if passed > compacted {
			if _, err := a.client.Compact(ctx, passed); err != nil {
				return fmt.Errorf("compacting: %w", err)
			}
			compacted = passed
		}
	}
	return nil
}

// checkWatches waits until each watch has had an event for every put. A put that failed may
// still have one, so only an exact count has an upper bound.
func (a *controlPlane) checkWatches(ctx context.Context, exact bool) error {
	ctx, cancel := context.WithTimeout(ctx, grace/2)
	defer cancel()
	return cluster.Poll(ctx, func(context.Context) error {
		for _, r := range []*resource{&a.pods, &a.events} {
			if seen, written := r.seen.Load(), r.written.Load(); seen < written || exact && seen > written {
				return fmt.Errorf("the watch of %s had %d events for %d puts", r.prefix, seen, written)
			}
		}
		return nil
	})
}

// list reads all pods in pages, at the revision of the first.
func (a *controlPlane) list(ctx context.Context) error {
	from, revision := a.pods.prefix, int64(0)
	everything := clientv3.WithRange(clientv3.GetPrefixRangeEnd(a.pods.prefix))
	for {
		page, err := a.client.Get(ctx, from, everything, clientv3.WithLimit(PageKeys), clientv3.WithRev(revision))
		switch {
		case errors.Is(err, rpctypes.ErrCompacted):
			from, revision = a.pods.prefix, 0 // Kubernetes' clients begin again too.
		case err != nil || !page.More:
			return err
		default:
			from, revision = string(page.Kvs[len(page.Kvs)-1].Key)+"\x00", cmp.Or(revision, page.Header.Revision)
		}
	}
}

func objectKey(r *resource, owner, number int) string {
	return r.prefix + strconv.Itoa(owner) + "/" + strconv.Itoa(number)
}

package measure

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

// Kubernetes is the workload that makes an API server's calls, over TLS.
const Kubernetes = "kubernetes"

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

// An apiServer is what the controllers of one run share.
type apiServer struct {
	client       *clientv3.Client
	settings     Settings
	pods, events resource
	controllers  []*controller
}

// openKubernetes opens the watches, and has each controller create its pods.
func openKubernetes(ctx context.Context, settings Settings, t *target, d *door, clients int) (load, error) {
	a := &apiServer{client: d.client, settings: settings}
	a.pods.prefix, a.events.prefix = t.prefix+"pods/", t.prefix+"events/"
	for _, r := range []*resource{&a.pods, &a.events} {
		events := a.client.Watch(ctx, r.prefix, clientv3.WithPrefix(), clientv3.WithPrevKV(), clientv3.WithCreatedNotify())
		if created := <-events; !created.Created || created.Err() != nil {
			return nil, errors.Join(fmt.Errorf("the watch of %s did not open", r.prefix), created.Err())
		}
		go r.follow(events)
	}
	for i := range clients {
		a.controllers = append(a.controllers, newController(a, i, (settings.Records+clients-1)/clients))
	}
	t.onClose(func() error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), answerTime)
		defer cancel()
		return inParallel(clients, func(i int, _ *rand.ChaCha8) error { return a.controllers[i].dropLease(ctx) })
	})
	return a.run, inParallel(clients, func(i int, _ *rand.ChaCha8) error { return a.controllers[i].createPods(ctx) })
}

func (a *apiServer) run(ctx context.Context, clients int, begin, end time.Time) workload.Result {
	var compacting sync.WaitGroup
	var compactionErr error
	if !a.settings.NoCompaction {
		compacting.Go(func() { compactionErr = a.compact(ctx, begin, end) })
	}
	r := workload.Drive(ctx, clients, begin, end, func(i int) workload.Operation { return a.controllers[i].act })
	compacting.Wait()
	if err := cmp.Or(compactionErr, a.checkWatches(ctx, r.Failed == 0)); err != nil {
		r.Failed, r.Err = r.Failed+1, cmp.Or(r.Err, err)
	}
	return r
}

// compact removes what both watches had passed a little earlier, so that few lists must begin again.
func (a *apiServer) compact(ctx context.Context, begin, end time.Time) error {
	var compacted int64
	period := end.Sub(begin) / compactionsPerWindow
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
func (a *apiServer) checkWatches(ctx context.Context, exact bool) error {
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
func (a *apiServer) list(ctx context.Context) error {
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

package whole

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// recordHistory goes on with the history, until the member that it watches has no leader.
func (a actor) recordHistory(ctx context.Context) {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	for resp := range a.client.Watch(ctx, "/", clientv3.WithPrefix(), clientv3.WithRev(a.history.revision()+1)) {
		if resp.Err() != nil {
			a.answered("the history's watch", resp.Err())
		}
		for _, e := range resp.Events {
			a.seen.raise(e.Kv.ModRevision)
			a.mu.Lock()
			err := a.history.add(toEntry(e.Kv), a.now())
			a.mu.Unlock()
			if err != nil {
				a.fail("in a watch of all keys, %v", err)
			}
		}
	}
}

func (a actor) watchBriefly(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, a.dice.upTo(3*time.Second))
	defer cancel()
	reached := &highest{}
	reached.raise(max(1, a.seen.Load()+10-int64(a.dice.below(80))))
	a.watch(ctx, pick(a.dice, plainKey(a.dice.below(plainKeyCount)), plainKeys, leasedKeys), reached)
}

// watchOn is for a watch that lasts as long as the load, and must keep up with it.
func (a actor) watchOn(ctx context.Context, reached *highest) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	a.watch(ctx, appKeys, reached)
}

func (a actor) askProgress(ctx context.Context) {
	_ = a.client.RequestProgress(ctx) // A broken stream is for its watches to report.
}

// watch follows the keys with a prefix from after the revision reached, which it raises.
// The client resumes it when its stream breaks.
func (a actor) watch(ctx context.Context, prefix string, reached *highest) {
	a.count("watches")
	options := []clientv3.OpOption{clientv3.WithPrefix(), clientv3.WithRev(reached.Load() + 1), clientv3.WithPrevKV(), clientv3.WithProgressNotify()}
	for resp := range a.client.Watch(ctx, prefix, options...) {
		after := reached.Load()
		if resp.CompactRevision != 0 {
			if resp.CompactRevision <= after+1 || resp.CompactRevision > a.compacting.Load() {
				a.fail("a watch that had reached revision %d was ended for a compaction to %d", after, resp.CompactRevision)
			}
			a.count("watches ended by a compaction")
			reached.raise(resp.CompactRevision - 1)
		}
		if resp.Err() != nil {
			a.answered("a watch", resp.Err(), rpctypes.ErrCompacted)
			return
		}
		last := resp.Header.Revision
		if len(resp.Events) > 0 {
			last = resp.Events[len(resp.Events)-1].Kv.ModRevision
			a.add("watch events", len(resp.Events))
		} else {
			a.count("watch progress responses")
		}
		a.seen.raise(resp.Header.Revision)
		a.told(prefix, after, last, resp.Events)
		reached.raise(last)
	}
}

// told requires a response to hold exactly the events between the last one's revision and its own.
// That rules out gaps, repeats, disorder, split revisions, and progress that is ahead or behind.
func (l *load) told(prefix string, after, last int64, events []*clientv3.Event) {
	var got, before []entry
	for _, e := range events {
		got, before = append(got, toEntry(e.Kv)), append(before, toEntry(e.PrevKv))
	}
	compacting := l.compacting.Load()
	l.claim(func(h *history) error {
		if want := h.between(prefix, after, last); !slices.Equal(got, want) || last < after || last > h.revision() {
			return fmt.Errorf("after revision %d and through %d, a watch of %s got %+v, where the history has %+v", after, last, prefix, got, want)
		}
		for i, e := range got {
			if want := h.entryAt(e.key, e.mod-1); before[i] != want && (before[i].exists() || e.mod > compacting) {
				return fmt.Errorf("a watch got %+v before %+v, where the history has %+v", before[i], e, want)
			}
		}
		return nil
	})
}

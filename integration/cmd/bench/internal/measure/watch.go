package measure

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

const watchesPerStream = 100

// openWatch returns once the server has the watch, which lasts until ctx ends.
func openWatch(ctx context.Context, w clientv3.Watcher, key string, options ...clientv3.OpOption) (clientv3.WatchChan, error) {
	events := w.Watch(ctx, key, append(options, clientv3.WithCreatedNotify())...)
	if created := <-events; !created.Created || created.Err() != nil {
		return nil, errors.Join(fmt.Errorf("the watch of %s did not open", key), created.Err())
	}
	return events, nil
}

// openWatches has each client open a watch and cancel it, on a stream of its own. The stock
// client would close a stream with its last watch, so one more stays open.
func openWatches(ctx context.Context, s *stage) error {
	streams := make([]clientv3.Watcher, s.Clients)
	for i := range streams {
		streams[i] = clientv3.NewWatcher(s.client)
		defer streams[i].Close()
	}
	if err := s.eachClient(ctx, func(_ context.Context, client int) error {
		_, err := openWatch(ctx, streams[client], s.keys.prefix)
		return err
	}); err != nil {
		return err
	}
	return s.drive(ctx, func(ctx context.Context, client int) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		_, err := openWatch(ctx, streams[client], s.keys.random())
		return err
	})
}

// watching runs work beside n watches, which open makes. They have a connection that no put shares.
func (s *stage) watching(ctx context.Context, n int, open func(w clientv3.Watcher, i int) error, work func() error) error {
	client, err := cluster.NewTLSClient(s.tls, s.urls...)
	if err != nil {
		return err
	}
	defer client.Close()
	streams := make([]clientv3.Watcher, (n+watchesPerStream-1)/watchesPerStream)
	for i := range streams {
		streams[i] = clientv3.NewWatcher(client)
		defer streams[i].Close()
	}
	if err := workload.Each(ctx, preparers, n, func(_ context.Context, i int) error { return open(streams[i%len(streams)], i) }); err != nil {
		return err
	}
	return work()
}

// besideIdleWatchers adds watchers of keys and prefixes that nobody writes.
func besideIdleWatchers(run runner) runner {
	return func(ctx context.Context, s *stage) error {
		return s.watching(ctx, s.IdleWatchers, func(w clientv3.Watcher, i int) error {
			var options []clientv3.OpOption
			if i%2 == 1 {
				options = append(options, clientv3.WithPrefix())
			}
			// They lie among the written keys, so that no server can dismiss them all at once.
			_, err := openWatch(ctx, w, fmt.Sprintf("%s:user%d/", s.ycsbTable(), i), options...)
			return err
		}, func() error { return run(ctx, s) })
	}
}

func notify(ctx context.Context, s *stage) error {
	s.Watchers = 1
	return fanOut(ctx, s)
}

// fanOut has each client put a key of its own, and wait until all watchers of the prefix have the
// event. It counts events.
func fanOut(ctx context.Context, s *stage) error {
	a := newAudience(s.Watchers, s.Clients, s.keys)
	s.units = s.Watchers
	return s.watching(ctx, s.Watchers, func(w clientv3.Watcher, _ int) error {
		events, err := openWatch(ctx, w, s.keys.prefix, clientv3.WithPrefix())
		if err == nil {
			go a.follow(events, s.ValueSize)
		}
		return err
	}, func() error {
		return s.drive(ctx, func(ctx context.Context, client int) error {
			key := s.keys.key(client)
			if _, err := s.client.Put(ctx, key, workload.Value(s.ValueSize)); err != nil {
				return err
			}
			select {
			case <-a.deliveries[key].complete:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
	})
}

// An audience is watchers that all get every put. Each key has one put under way at a time.
type audience struct {
	watchers   int64
	deliveries map[string]*delivery // by key
}

type delivery struct {
	events   atomic.Int64
	complete chan struct{}
}

func newAudience(watchers, writers int, keys keySpace) audience {
	a := audience{int64(watchers), map[string]*delivery{}}
	for i := range writers {
		a.deliveries[keys.key(i)] = &delivery{complete: make(chan struct{}, 1)}
	}
	return a
}

// follow is one watcher. It counts only events with a whole value.
func (a audience) follow(events clientv3.WatchChan, valueSize int) {
	for response := range events {
		for _, event := range response.Events {
			d := a.deliveries[string(event.Kv.Key)]
			if d != nil && len(event.Kv.Value) == valueSize && d.events.Add(1)%a.watchers == 0 {
				select {
				case d.complete <- struct{}{}:
				default: // A put that failed has had its events, and nobody waited for them.
				}
			}
		}
	}
}

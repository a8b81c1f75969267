package measure

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/pingcap/go-ycsb/pkg/prop"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/workload"
)

func (t *target) ycsbTable() string { return t.prefix + "t" }

// ycsb is one of go-ycsb's workloads.
func ycsb(name string) runner {
	return func(ctx context.Context, s *stage) error {
		mix := workload.Mixes[name].With(workload.NoFields).With(workload.Mix{prop.TableName: s.ycsbTable()})
		w, err := workload.New(mix, s.Records, workload.Lean(s.client, s.ValueSize))
		if err == nil {
			err = s.once("go-ycsb's table", func() error { return w.Load(ctx, preparers) })
		}
		if err != nil {
			return err
		}
		return s.drive(ctx, w.Operation(ctx, s.Clients))
	}
}

func get(ctx context.Context, s *stage) error { return s.drive(ctx, s.getOne) }

func put(ctx context.Context, s *stage) error { return s.drive(ctx, s.putOne) }

func getOrPut(ctx context.Context, s *stage) error {
	return s.drive(ctx, func(ctx context.Context, client int) error {
		if rand.N(2) == 0 {
			return s.getOne(ctx, client)
		}
		return s.putOne(ctx, client)
	})
}

func (s *stage) getOne(ctx context.Context, _ int) error {
	key := s.keys.random()
	response, err := s.client.Get(ctx, key)
	if err == nil && (len(response.Kvs) != 1 || len(response.Kvs[0].Value) != s.ValueSize) {
		err = fmt.Errorf("%s is missing or not %d bytes long", key, s.ValueSize)
	}
	return err
}

func (s *stage) putOne(ctx context.Context, _ int) error {
	_, err := s.client.Put(ctx, s.keys.random(), workload.Value(s.ValueSize))
	return err
}

// compareAndSwap has each client update a key of its own, if that is still as the client left it.
func compareAndSwap(ctx context.Context, s *stage) error {
	revisions := make([]int64, s.Clients)
	return s.drive(ctx, func(ctx context.Context, client int) error {
		key := s.keys.key(client)
		response, err := s.client.Txn(ctx).
			If(clientv3.Compare(clientv3.ModRevision(key), "=", revisions[client])).
			Then(clientv3.OpPut(key, workload.Value(s.ValueSize))).Commit()
		if err != nil {
			return err
		}
		if !response.Succeeded {
			return fmt.Errorf("%s is not at revision %d", key, revisions[client])
		}
		revisions[client] = response.Header.Revision
		return nil
	})
}

// deleteKeys puts a stock of small keys first, which is its warm-up. The window ends early if
// the clients delete them all.
func deleteKeys(ctx context.Context, s *stage) error {
	const valueSize, perClient, perSecond = 8, 3000, 30_000
	s.keys.size = s.Clients + int(s.Window.Seconds()*float64(min(s.Clients*perClient, perSecond)))
	if err := s.keys.put(ctx, s.client, valueSize); err != nil {
		return err
	}
	s.WarmUp, s.schedule = 0, func(d time.Duration) workload.Schedule {
		inTime, inStock := workload.For(d), workload.Times(s.keys.size)
		return func() bool { return inTime() && inStock() }
	}
	var taken atomic.Int64
	return s.drive(ctx, func(ctx context.Context, _ int) error {
		key := s.keys.key(int(taken.Add(1) - 1))
		response, err := s.client.Delete(ctx, key)
		if err == nil && response.Deleted != 1 {
			err = fmt.Errorf("deleting %s removed %d keys", key, response.Deleted)
		}
		return err
	})
}

// pacedRate is the requests per second of a paced load.
const pacedRate = 500

func paced(run runner) runner {
	return func(ctx context.Context, s *stage) error {
		s.schedule = func(d time.Duration) workload.Schedule { return workload.For(d).Paced(pacedRate) }
		s.byMember = true
		return run(ctx, s)
	}
}

// compacting compacts all history at the start of the window. As in Kubernetes, nobody waits
// until it is physically gone.
func compacting(run runner) runner {
	return func(ctx context.Context, s *stage) error {
		s.beside = func() error {
			now, err := s.client.Put(ctx, s.prefix+"compaction", "")
			if err == nil {
				_, err = s.client.Compact(ctx, now.Header.Revision)
			}
			return err
		}
		return run(ctx, s)
	}
}

package measure

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/workload"
)

// A dataSet is what a load finds in the store. The steps of a sweep share it.
type dataSet string

const (
	noData    dataSet = ""
	records   dataSet = "records"   // Settings.Records keys
	scattered dataSet = "scattered" // Settings.ScatteredKeys keys
	objects   dataSet = "objects"   // Settings.Objects objects, and an API server that serves them
)

// A keySpace is keys that sort by their numbers.
type keySpace struct {
	prefix string
	size   int
}

func (k keySpace) key(i int) string { return fmt.Sprintf("%s%08d", k.prefix, i) }

func (k keySpace) random() string { return k.key(rand.N(k.size)) }

// put writes all the keys in random order, as real ones arrive.
func (k keySpace) put(ctx context.Context, kv clientv3.KV, valueSize int) error {
	order := rand.Perm(k.size)
	return fill(ctx, kv, k.size, valueSize, func(i int) (string, string) { return k.key(order[i]), workload.Value(valueSize) })
}

// provide loads the data if no earlier step has. A load with no data gets keys that nobody has written.
func (d dataSet) provide(ctx context.Context, s *stage) error {
	s.keys = keySpace{s.prefix + string(d) + "/", s.Records}
	switch d {
	case noData:
		s.keys.prefix = fmt.Sprintf("%s%08x/", s.prefix, rand.Uint32())
		return nil
	case objects:
		return s.once("the API server", func() error { return startAPIServer(ctx, s) })
	case scattered:
		s.keys.size = s.ScatteredKeys
	case records:
	}
	return s.once(s.keys.prefix, func() error { return s.keys.put(ctx, s.leader.client, s.ValueSize) })
}

// loadingTime is an estimate.
func (d dataSet) loadingTime(settings Settings) time.Duration {
	return map[dataSet]time.Duration{
		scattered: time.Duration(settings.ScatteredKeys) * 50 * time.Microsecond,
		objects:   time.Duration(settings.Objects) * 250 * time.Microsecond,
	}[d]
}

// fill makes n puts, in transactions that stay within the servers' default limits.
func fill(ctx context.Context, kv clientv3.KV, n, valueSize int, pair func(i int) (key, value string)) error {
	const loaders, txnOps, txnBytes = 4, 128, 1 << 20
	size := min(txnOps, txnBytes/max(1, valueSize))
	return workload.Each(ctx, loaders, (n+size-1)/size, func(ctx context.Context, txn int) error {
		var puts []clientv3.Op
		for i := txn * size; i < min(n, (txn+1)*size); i++ {
			puts = append(puts, clientv3.OpPut(pair(i)))
		}
		_, err := kv.Txn(ctx).Then(puts...).Commit()
		return err
	})
}

// scatter takes numbers out of their order. Its factor is odd, so no two collide.
func scatter(i int) uint64 { return uint64(i) * 0x9E3779B97F4A7C15 }

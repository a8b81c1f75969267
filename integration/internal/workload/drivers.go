package workload

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	mathrand "math/rand/v2"
	"strings"
	"sync"

	_ "github.com/pingcap/go-ycsb/db/etcd" // registers the stock driver
	"github.com/pingcap/go-ycsb/pkg/prop"
	"github.com/pingcap/go-ycsb/pkg/ycsb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// A record is a row of YCSB's table, by field.
type record = map[string][]byte

func recordKey(table, key string) string { return table + ":" + key }

// Stock returns go-ycsb's own etcd driver, unchanged.
func Stock(endpoints []string) (ycsb.DB, error) {
	return ycsb.GetDBCreator("etcd").Create(Mix{"etcd.endpoints": strings.Join(endpoints, ","), "etcd.dial_timeout": "1m"}.properties())
}

// WithCorrectScan replaces the stock driver's scan, which fails on etcd too: it
// takes a response's count, which ignores the limit, for the number of records.
func WithCorrectScan(stock ycsb.DB, kv clientv3.KV) ycsb.DB { return correctScan{stock, kv} }

type correctScan struct {
	ycsb.DB
	kv clientv3.KV
}

func (d correctScan) Scan(ctx context.Context, table, start string, limit int, _ []string) ([]record, error) {
	resp, err := scan(ctx, d.kv, table, start, limit)
	if err != nil {
		return nil, err
	}
	records := make([]record, len(resp.Kvs))
	for i, kv := range resp.Kvs {
		if err := json.Unmarshal(kv.Value, &records[i]); err != nil {
			return nil, fmt.Errorf("record %q: %w", kv.Key, err)
		}
	}
	return records, nil
}

// scan reads up to limit records of a table, from one that exists.
func scan(ctx context.Context, kv clientv3.KV, table, start string, limit int) (*clientv3.GetResponse, error) {
	from, end := recordKey(table, start), clientv3.GetPrefixRangeEnd(recordKey(table, ""))
	resp, err := kv.Get(ctx, from, clientv3.WithRange(end), clientv3.WithLimit(int64(limit)))
	if err != nil {
		return nil, err
	}
	if n := int64(len(resp.Kvs)); n == 0 || n != min(int64(limit), resp.Count) || string(resp.Kvs[0].Key) != from {
		return nil, fmt.Errorf("a scan from %q with limit %d gave %d records of %d, or not that one first", from, limit, n, resp.Count)
	}
	return resp, nil
}

// NoFields goes with Lean. It spares go-ycsb making values that nobody stores.
var NoFields = Mix{prop.FieldCount: "1", prop.FieldLength: "1"}

// MaxValueSize is the largest value that Lean writes.
const MaxValueSize = 1 << 20

// noise is what Lean cuts its values from. It is large enough that a server
// gains nothing by compressing them.
var noise = sync.OnceValue(func() string {
	bytes := make([]byte, 16*MaxValueSize)
	rand.Read(bytes)
	return string(bytes)
})

// Value returns random bytes, without a copy.
func Value(size int) string { return noise()[mathrand.N(len(noise())-size):][:size] }

// Lean returns the benchmark's driver. It makes the stock driver's calls, but
// its values are exactly valueSize random bytes, and it spends no time on JSON:
// the client shares the machine with the servers. It does not close kv.
func Lean(kv clientv3.KV, valueSize int) ycsb.DB { return lean{kv, valueSize} }

type lean struct {
	kv        clientv3.KV
	valueSize int
}

func (lean) InitThread(ctx context.Context, _, _ int) context.Context { return ctx }
func (lean) CleanupThread(context.Context)                            {}
func (lean) Close() error                                             { return nil }

func (d lean) Read(ctx context.Context, table, key string, _ []string) (record, error) {
	resp, err := d.kv.Get(ctx, recordKey(table, key))
	if err == nil && (len(resp.Kvs) != 1 || len(resp.Kvs[0].Value) != d.valueSize) {
		err = fmt.Errorf("record %q is missing or not %d bytes long", key, d.valueSize)
	}
	return nil, err
}

func (d lean) Scan(ctx context.Context, table, start string, limit int, _ []string) ([]record, error) {
	_, err := scan(ctx, d.kv, table, start, limit)
	return nil, err
}

func (d lean) Update(ctx context.Context, table, key string, _ record) error {
	_, err := d.kv.Put(ctx, recordKey(table, key), Value(d.valueSize))
	return err
}

func (d lean) Insert(ctx context.Context, table, key string, r record) error {
	return d.Update(ctx, table, key, r)
}

func (d lean) Delete(ctx context.Context, table, key string) error {
	_, err := d.kv.Delete(ctx, recordKey(table, key))
	return err
}

package faults

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/history"
)

func TestFaultsBreakNoGuarantee(t *testing.T) {
	harness.QuorateOnly(t, "its leases are not linearizable")
	t.Parallel()
	runRounds(t, func(t *testing.T, r *round) load {
		recorder := record(t, r.Cluster, r.seed)
		t.Cleanup(func() {
			if recorder.Stop(); t.Failed() || t.Skipped() {
				var text bytes.Buffer
				recorder.Dump(&text)
				harness.Check(t, os.WriteFile(filepath.Join(r.dir, "history.txt"), text.Bytes(), 0o644))
			}
		})
		recorder.Compact(r.seed)
		harness.Check(t, recorder.AwaitWrite(harness.Context(t)))
		return ownLoad{recorder}
	})
}

type ownLoad struct{ *history.Recorder }

func (l ownLoad) check(t *testing.T) (map[string]int, error) { return l.Check(harness.Context(t)) }

func record(t *testing.T, c *harness.Cluster, seed uint64) *history.Recorder {
	var members []*clientv3.Client
	for _, m := range c.Members {
		members = append(members, m.Client)
	}
	recorder := history.Record(t.Context(), seed, c.Client(), members...)
	t.Cleanup(recorder.Stop)
	return recorder
}

// staleKV makes reads of one key serializable, as a server with a broken read path would.
type staleKV struct {
	clientv3.KV
	answers atomic.Int64
}

func (kv *staleKV) Get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	if len(options) > 0 {
		return kv.KV.Get(ctx, key, options...)
	}
	resp, err := kv.KV.Get(ctx, key, clientv3.WithSerializable())
	if err == nil {
		kv.answers.Add(1)
	}
	return resp, err
}

func TestFaultTestFindsStaleReads(t *testing.T) {
	harness.QuorateOnly(t, "its leases are not linearizable")
	t.Setenv("TMPDIR", t.TempDir()) // for the page that shows the violation
	c := harness.Start(t, 3, harness.Proxied, memberFlags)
	broken := c.Follower()
	kv := &staleKV{KV: broken.Client.KV}
	broken.Client.KV = kv
	c.Network.Isolate(broken)
	recorder := record(t, c, harness.Seed(t))
	harness.Check(t, recorder.AwaitWrite(harness.Context(t)))

	// Each of the member's two clients may have sent a read before the write was answered.
	enough := kv.answers.Load() + 3
	harness.Eventually(t, "the member has served a stale read", func(context.Context) error {
		if kv.answers.Load() < enough {
			return errors.New("it has not")
		}
		return nil
	})
	c.Network.Mend()
	if _, err := recorder.Check(harness.Context(t)); !errors.Is(err, history.ErrNotLinearizable) {
		t.Errorf("the check gave %v", err)
	}
}

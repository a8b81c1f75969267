package integration

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/history"
	"github.com/quorate-db/quorate/integration/internal/nemesis"
)

var faultCount = flag.Int("faults", 44, "how many faults the fault test causes")

const (
	// faultsPerRound bounds a history. Each round has a new cluster.
	faultsPerRound = 25
	quickElection  = 300 * time.Millisecond
)

var quickElections = harness.Flags("--heartbeat-interval=50", fmt.Sprint("--election-timeout=", quickElection.Milliseconds()))

func TestFaultsBreakNoGuarantee(t *testing.T) {
	harness.QuorateOnly(t, "its leases are not linearizable")
	t.Parallel()
	var mu sync.Mutex
	total := map[string]int{}
	t.Cleanup(func() {
		report := "in the rounds that passed:"
		for _, name := range slices.Sorted(maps.Keys(total)) {
			report += fmt.Sprintf("\n%9d %s", total[name], name)
		}
		t.Log(report)
	})

	sizes, modes := []int{3, 5}, []string{"lease", "quorum"}
	roundTrips := []time.Duration{4 * time.Millisecond, 0, 20 * time.Millisecond}
	rounds := max(len(sizes)*len(modes), (*faultCount+faultsPerRound-1)/faultsPerRound)
	for i := range rounds {
		size, mode, roundTrip := sizes[i%len(sizes)], modes[i/len(sizes)%len(modes)], roundTrips[i%len(roundTrips)]
		t.Run(fmt.Sprintf("%d:%d_members,%s,%v", i+1, size, mode, roundTrip), func(t *testing.T) {
			t.Parallel()
			c := harness.Start(t, size, harness.Proxied, quickElections, harness.Flags("--read-mode="+mode))
			c.Network.SetRoundTrip(roundTrip)
			counts := faultRound(t, c, (*faultCount+i)/rounds)
			mu.Lock()
			defer mu.Unlock()
			for name, count := range counts {
				total[name] += count
			}
		})
	}
}

// faultRound returns what it did and checked.
func faultRound(t *testing.T, c *harness.Cluster, faults int) map[string]int {
	seed := harness.Seed(t)
	recorder := record(t, c, seed)
	n := nemesis.New(c.Cluster, nemesis.Config{Seed: seed, Load: recorder, ElectionTimeout: quickElection, Patience: harness.Patience})
	defer func() {
		if t.Failed() {
			t.Logf("the faults were:\n%s", n.Story())
		}
	}()
	harness.Check(t, recorder.AwaitWrite(harness.Context(t)))
	harness.Check(t, n.Run(t.Context(), faults))
	summary := harness.Must(recorder.Check(harness.Context(t)))(t)
	maps.Copy(summary, n.Counts)
	return summary
}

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
	c := harness.Start(t, 3, harness.Proxied, quickElections)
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

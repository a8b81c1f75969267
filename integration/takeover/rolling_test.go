package takeover

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/history"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

var swapRounds = flag.Int("swaps", 2, "how many swaps each test with kills makes")

// counter writes 1, 2, 3, ... to a key, each only over the one before, so that a write which is
// lost or applied twice shows. Its watch must see them all.
type counter struct {
	t       *testing.T
	client  *clientv3.Client
	written int
	events  clientv3.WatchChan
}

func newCounter(t *testing.T, client *clientv3.Client) *counter {
	first := harness.Must(client.Put(harness.Context(t), "counter", "0"))(t).Header.Revision
	return &counter{t: t, client: client, events: client.Watch(t.Context(), "counter", clientv3.WithRev(first+1))}
}

func (c *counter) advance(through *clientv3.Client) {
	c.t.Helper()
	old, next := strconv.Itoa(c.written), strconv.Itoa(c.written+1)
	harness.Eventually(c.t, "write "+next+" succeeds", func(ctx context.Context) error {
		response, err := through.Txn(ctx).If(clientv3.Compare(clientv3.Value("counter"), "=", old)).
			Then(clientv3.OpPut("counter", next)).Else(clientv3.OpGet("counter")).Commit()
		if err == nil && !response.Succeeded { // An earlier attempt may have got no answer.
			if now := string(response.Responses[0].GetResponseRange().Kvs[0].Value); now != next {
				c.t.Fatalf("the counter is %s after %s", now, old)
			}
		}
		return err
	})
	c.written++
}

func (c *counter) expectWatched() {
	c.t.Helper()
	for seen := 0; seen < c.written; {
		select {
		case response, open := <-c.events:
			if harness.Check(c.t, response.Err()); !open {
				c.t.Fatalf("the watch has ended after %d of %d writes", seen, c.written)
			}
			for _, event := range response.Events {
				if seen++; string(event.Kv.Value) != strconv.Itoa(seen) {
					c.t.Fatalf("event %d has the value %s", seen, event.Kv.Value)
				}
			}
		case <-time.After(harness.Patience):
			c.t.Fatalf("the watch has seen %d of %d writes", seen, c.written)
		}
	}
}

func TestMembersAreSwappedOneAtATime(t *testing.T) {
	forEveryRelease(t, func(t *testing.T, release string, etcd harness.Option) {
		options := []harness.Option{etcd, harness.Flags("--strict-reconfig-check=false")}
		if release == "3.5" || release == "3.7" {
			options = append(options, harness.TLS)
		}
		c := harness.New(t, 3, options...)
		if release == "3.6" {
			separateWALs(t, c)
		}
		c.Start(c.Members...)
		first, program, quorate := c.Members[0], c.Members[0].Program, harness.Subject(t)
		client := c.Client()
		session := harness.Must(concurrency.NewSession(client, concurrency.WithTTL(60)))(t)
		defer session.Orphan()
		lock := concurrency.NewMutex(session, "lock")
		harness.Check(t, lock.Lock(harness.Context(t)))
		count := newCounter(t, client)
		learner := addLearner(t, c)

		c.Replace(first, quorate)
		awaitStatus(t, c, first, "takeover waiting", "m2 (runs etcd)", "clients are passed to etcd")
		count.advance(first.Client)
		c.Replace(first, program)
		count.advance(first.Client)

		for _, m := range c.Members {
			c.Replace(m, quorate)
			if m != learner {
				count.advance(m.Client)
			}
		}
		awaitServing(t, c.Others(learner)...)
		count.expectWatched()
		if !harness.Must(client.Txn(harness.Context(t)).If(lock.IsOwner()).Commit())(t).Succeeded {
			t.Error("the lock is lost")
		}
		harness.Must(client.KeepAliveOnce(harness.Context(t), session.Lease()))(t)
		awaitStatus(t, c, first, "level 2", "learner")
		harness.Eventually(t, "the learner has the last write", func(ctx context.Context) error {
			got, err := pb.NewKVClient(learner.Conn).Range(ctx, &pb.RangeRequest{Key: []byte("counter"), Serializable: true})
			if err == nil && string(got.Kvs[0].Value) != strconv.Itoa(count.written) {
				err = fmt.Errorf("it has %s", got.Kvs[0].Value)
			}
			return err
		})

		// Whether a member has imported its state or fetched it, its hashes are the others'.
		first.Flags = append(first.Flags, "--feature-gates=InitialCorruptCheck=true")
		c.Restart(first)
		if log := first.Log(); !strings.Contains(log, "the members' hashes agree") || strings.Contains(log, "stores differ") {
			t.Error("the comparison of hashes has not passed:", first.LogTail(10))
		}
	})
}

func addLearner(t *testing.T, c *harness.Cluster) *cluster.Member {
	m := harness.Must(c.NewMember())(t)
	m.Flags = append(m.Flags, "--initial-cluster-state=existing")
	harness.Must(c.Members[0].Client.MemberAddAsLearner(harness.Context(t), []string{m.PeerURL}))(t)
	harness.Eventually(t, "all members know of the learner", func(ctx context.Context) error {
		for _, voter := range c.Others(m) {
			if list, err := voter.Client.MemberList(ctx); err != nil || len(list.Members) != len(c.Members) {
				return fmt.Errorf("%s lists %v, %w", voter.Name, list, err)
			}
		}
		return nil
	})
	harness.Check(t, m.Launch())
	harness.Eventually(t, "the learner serves", func(ctx context.Context) error {
		_, err := pb.NewKVClient(m.Conn).Range(ctx, &pb.RangeRequest{Key: []byte("any"), Serializable: true})
		return err
	})
	return m
}

// Two members lose their quorum with the first, so it must count as ready without etcd.
func TestRollingSwapOfTwoMembersGoesOn(t *testing.T) {
	harness.QuorateOnly(t, "it is about the swap")
	t.Parallel()
	c := harness.Start(t, 2, releaseOption(t, programs.Etcd37), harness.TLS)
	count := newCounter(t, c.Client())
	count.advance(count.client)
	c.Replace(c.Members[0], harness.Subject(t))
	awaitStatus(t, c, c.Members[0], "takeover waiting", "clients wait")
	c.Members[1].Kill() // Without a quorum it would take long to stop.
	c.Replace(c.Members[1], harness.Subject(t))
	count.advance(count.client)
	count.expectWatched()
}

func TestRollingSwapWithKillsIsLinearizable(t *testing.T) {
	harness.QuorateOnly(t, "it is about the swap")
	t.Parallel()
	for round := range *swapRounds {
		release, size := programs.Releases[len(programs.Releases)-1-round%3], 3+2*(round%2)
		t.Run(fmt.Sprintf("%d_%s_with_%d_members", round, release.Name, size), func(t *testing.T) {
			t.Parallel()
			seed := harness.Seed(t)
			random := rand.New(rand.NewPCG(seed, 0))
			c := harness.Start(t, size, releaseOption(t, release))
			var clients []*clientv3.Client
			for _, m := range c.Members {
				clients = append(clients, m.Client)
			}
			recorder := history.RecordWithEtcd(t.Context(), seed, c.Client(), clients...)
			defer recorder.Stop()
			restart := func(m *cluster.Member) {
				recorder.Hurry()
				m.Kill()
				harness.Check(t, m.Launch())
			}
			for _, i := range random.Perm(size) {
				for range 10 {
					harness.Check(t, recorder.AwaitWrite(harness.Context(t)))
				}
				m := c.Members[i]
				m.Program = harness.Subject(t)
				restart(m)
				for range random.IntN(3) {
					time.Sleep(time.Duration(random.IntN(200)) * time.Millisecond)
					restart(c.Members[random.IntN(size)])
				}
				c.AwaitProbe(m)
			}
			harness.Check(t, recorder.AwaitWrite(harness.Context(t)))
			t.Log(harness.Must(recorder.Check(harness.Context(t)))(t))
		})
	}
}

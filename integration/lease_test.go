package integration

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

// TestLease holds behaviours that etcd or a re-implementation has got wrong in public.
func TestLease(t *testing.T) {
	t.Parallel()
	inTurn(t, map[string]func(*testing.T, session){
		"expiry takes all keys in one revision": expiry,
		"a key follows its latest put":          keyFollowsLatestPut,
	})
}

// awaitGone waits until a key does not exist.
func (s session) awaitGone(key string) {
	s.t.Helper()
	harness.Eventually(s.t, key+" is gone", func(ctx context.Context) error {
		resp, err := s.client.Get(ctx, key)
		if err == nil && resp.Count > 0 {
			return fmt.Errorf("found %s", pairs(resp.Kvs))
		}
		return err
	})
}

// leaseWith grants a lease and puts keys on it. On a machine so slow that the
// lease runs out in between, it begins again. It returns a time before the grant.
func (s session) leaseWith(ttl int64, keys ...string) (id clientv3.LeaseID, asked time.Time, revision int64) {
	s.t.Helper()
	for {
		asked, id = time.Now(), s.grant(ttl)
		var puts []clientv3.Op
		for _, key := range keys {
			puts = append(puts, clientv3.OpPut(key, "v", clientv3.WithLease(id)))
		}
		resp, err := s.client.Txn(s.ctx).Then(puts...).Commit()
		if !errors.Is(err, rpctypes.ErrLeaseNotFound) || time.Since(asked).Seconds() < float64(ttl) {
			return id, asked, harness.Must(resp, err)(s.t).Header.Revision
		}
	}
}

func expiry(t *testing.T, s session) {
	id, asked, revision := s.leaseWith(2, "a", "b")
	s.awaitGone("a")
	if age := time.Since(asked); age < 2*time.Second {
		t.Errorf("the lease ended after %v", age)
	}
	equal(t, "the other key", s.read("b"), "")
	equal(t, "the revision", s.revision(), revision+1)

	ttl := s.timeToLive(id)
	equal(t, "TimeToLive's ID, TTL and granted TTL", []int64{int64(ttl.ID), ttl.TTL, ttl.GrantedTTL}, []int64{int64(id), -1, 0})
	renewal := harness.Must(s.keepAlive(s.ctx, id))(t)
	equal(t, "keepalive's ID and TTL", []int64{renewal.ID, renewal.TTL}, []int64{int64(id), 0})
	const notFound = "etcdserver: requested lease not found"
	harness.WantStatus(t, errorOf(s.kv.Put(s.ctx, &pb.PutRequest{Key: []byte("a"), Lease: int64(id)})), codes.NotFound, notFound)
	harness.WantStatus(t, errorOf(s.leases.LeaseRevoke(s.ctx, &pb.LeaseRevokeRequest{ID: int64(id)})), codes.NotFound, notFound)
}

func keyFollowsLatestPut(t *testing.T, s session) {
	a, _, _ := s.leaseWith(600, "moved", "freed", "kept", "reborn")
	s.put("moved", "2", clientv3.WithLease(s.grant(600)))
	s.put("freed", "2")
	s.put("kept", "2", clientv3.WithIgnoreLease())
	s.txn(clientv3.OpDelete("reborn"))
	s.put("reborn", "2")

	equal(t, "the lease's keys", s.timeToLive(a).Keys, [][]byte{[]byte("kept")})
	harness.Must(s.client.Revoke(s.ctx, a))(t)
	equal(t, "after the revoke", s.read("", clientv3.WithPrefix()), "freed=2 moved=2 reborn=2")
}

func TestLeaseKeepsItsAgeUnderANewLeader(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "a new leader starts every lease again")
	c := harness.Start(t, 3)
	leader := c.Leader()
	s := at(t, leader)
	id := s.grant(60)
	// The answer is rounded down, so 53 is the first that means 6 s have passed.
	harness.Eventually(t, "the lease is 6 s old", func(context.Context) error {
		if ttl := s.timeToLive(id).TTL; ttl > 53 {
			return fmt.Errorf("%d s are left", ttl)
		}
		return nil
	})
	leader.Kill()
	if ttl := at(t, c.Leader()).timeToLive(id).TTL; ttl <= 0 || ttl > 57 {
		t.Errorf("the new leader gives the lease %d s, want 1 to 57", ttl)
	}
}

// keepRenewing renews a lease ten times a second at any member that answers,
// until stop is called. The stock client's KeepAlive would not do: it gives up
// by itself when an outage lasts longer than the TTL.
func keepRenewing(t *testing.T, c *harness.Cluster, id clientv3.LeaseID) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	for _, m := range c.Members {
		s := at(t, m)
		running.Go(func() {
			for ctx.Err() == nil {
				attempt, cancel := context.WithTimeout(ctx, time.Second)
				resp, err := s.keepAlive(attempt, id)
				cancel()
				if err == nil && resp.TTL <= 0 {
					t.Errorf("%s says that the lease has expired", m.Name)
					return
				}
				time.Sleep(100 * time.Millisecond)
			}
		})
	}
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestRenewedLeaseOutlivesFaults(t *testing.T) {
	t.Parallel()
	const ttl = 3
	// An outage has to last longer than the lease, which only waiting achieves.
	outage := func() { time.Sleep((ttl + 1) * time.Second) }
	for name, fault := range map[string]func(*harness.Cluster){
		"the leader is killed": func(c *harness.Cluster) { c.Restart(c.Leader()) },
		"the leader freezes": func(c *harness.Cluster) {
			leader := c.Leader()
			leader.Pause()
			outage()
			c.Leader()
			leader.Resume()
		},
		"the leader loses its quorum": func(c *harness.Cluster) {
			followers := c.Others(c.Leader())
			cluster.Kill(followers...)
			outage()
			c.Start(followers...)
		},
		"all members are down": func(c *harness.Cluster) {
			cluster.Kill(c.Members...)
			outage()
			c.Start(c.Members...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if name == "the leader freezes" {
				harness.QuorateOnly(t, "a leader that thaws may revoke what has aged on its clock")
			}
			c := harness.Start(t, 3)
			s := at(t, c.Leader())
			id, _, _ := s.leaseWith(ttl, "renewed")
			stop := keepRenewing(t, c, id)
			fault(c)

			// When a younger lease has expired, the renewed one has had its chance to.
			s = at(t, c.Leader())
			s.leaseWith(ttl, "abandoned")
			s.awaitGone("abandoned")
			equal(t, "the renewed lease's key", s.read("renewed"), "renewed=v")

			if !testing.Short() {
				stop()
				s.awaitGone("renewed")
			}
		})
	}
}

func TestStockKeepAliveFindsTheNewLeader(t *testing.T) {
	t.Parallel()
	const ttl = 9 // the client renews after a third of it
	c := harness.Start(t, 3)
	id, _, _ := at(t, c.Leader()).leaseWith(ttl, "session")
	renewals := harness.Must(c.Client().KeepAlive(harness.Context(t), id))(t)
	first := <-renewals
	if first == nil {
		t.Fatal("the lease was never renewed")
	}
	c.Leader().Kill()
	for renewal := range renewals {
		equal(t, "the renewed TTL", renewal.TTL, ttl)
		if renewal.RaftTerm > first.RaftTerm {
			equal(t, "the lease's key", at(t, c.Leader()).read("session"), "session=v")
			return
		}
	}
	t.Error("the client gave the lease up")
}

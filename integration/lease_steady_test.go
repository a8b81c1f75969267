package integration

import (
	"context"
	"fmt"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

// renewals is how many keepalives slotsForRenewals sends.
const renewals = 50

// slotsForRenewals renews a lease again and again, and returns how far the log has grown meanwhile.
func (s session) slotsForRenewals(id clientv3.LeaseID, ttl int64) uint64 {
	s.t.Helper()
	slot := func() uint64 {
		return harness.Must(pb.NewMaintenanceClient(s.client.ActiveConnection()).Status(s.ctx, &pb.StatusRequest{}))(s.t).RaftIndex
	}
	before := slot()
	for range renewals {
		equal(s.t, "the renewed TTL", harness.Must(s.keepAlive(s.ctx, id))(s.t).TTL, ttl)
	}
	return slot() - before
}

// renewUntilSteady returns once renewals no longer take the log.
func (s session) renewUntilSteady(id clientv3.LeaseID, ttl int64) {
	s.t.Helper()
	harness.Eventually(s.t, "the lease is steady", func(context.Context) error {
		if slots := s.slotsForRenewals(id, ttl); slots > renewals/5 {
			return fmt.Errorf("%d renewals took %d slots", renewals, slots)
		}
		return nil
	})
}

func TestSteadyLeaseIsRenewedAndTimedByTheLeader(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"lease", "quorum"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			harness.QuorateOnly(t, "it has no read modes")
			c := harness.Start(t, 3, harness.Steady, harness.Flags("--read-mode="+mode))
			leader, follower := at(t, c.Leader()), at(t, c.Follower())
			id, _, _ := leader.leaseWith(600, "key")
			awaitAge := func() {
				harness.Eventually(t, "the lease is 2 s old", func(context.Context) error {
					if ttl := leader.timeToLive(id).TTL; ttl > 597 {
						return fmt.Errorf("%d s are left", ttl)
					}
					return nil
				})
			}
			// After a pause of 2 s, the lease stays steady for 5.
			harness.Must(follower.keepAlive(follower.ctx, id))(t)
			awaitAge()
			harness.Must(follower.keepAlive(follower.ctx, id))(t)
			awaitAge()
			got := follower.timeToLive(id)
			if least := leader.timeToLive(id).TTL - 1; got.TTL < least || got.TTL > 598 {
				t.Errorf("the follower gives the lease %d s, want %d to 598", got.TTL, least)
			}
			equal(t, "its keys", got.Keys, [][]byte{[]byte("key")})
			equal(t, "the leases", harness.Must(follower.client.Leases(follower.ctx))(t).Leases, []clientv3.LeaseStatus{{ID: id}})

			leader.renewUntilSteady(id, 600)
			follower.renewUntilSteady(id, 600)
			expectSteadyAndOtherLeasesInOrder(t, follower, id, 600)
			harness.Must(leader.client.Revoke(leader.ctx, id))(t)
			equal(t, "a renewal after the revocation", harness.Must(follower.keepAlive(follower.ctx, id))(t).TTL, 0)
			equal(t, "TimeToLive after it", follower.timeToLive(id).TTL, -1)
		})
	}
}

func expectSteadyAndOtherLeasesInOrder(t *testing.T, s session, steady clientv3.LeaseID, ttl int64) {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	stream := harness.Must(s.leases.LeaseKeepAlive(ctx))(t)
	const unknown = 7
	var want [][2]int64
	for i := range int64(10) {
		want = append(want, [2]int64{int64(steady), ttl}, [2]int64{int64(s.grant(100 + i)), 100 + i}, [2]int64{unknown, 0})
	}
	for _, lease := range want {
		harness.Check(t, stream.Send(&pb.LeaseKeepAliveRequest{ID: lease[0]}))
	}
	for _, lease := range want {
		got := harness.Must(stream.Recv())(t)
		equal(t, "the next answer's ID and TTL", [2]int64{got.ID, got.TTL}, lease)
	}
}

func TestRenewalsOutsideTheLogOutliveTheirLeader(t *testing.T) {
	t.Parallel()
	const ttl = 60
	for name, fault := range map[string]func(*harness.Cluster, *cluster.Member){
		"killed":          func(_ *harness.Cluster, leader *cluster.Member) { leader.Kill() },
		"frozen":          func(_ *harness.Cluster, leader *cluster.Member) { leader.Pause() },
		"killed with all": func(c *harness.Cluster, _ *cluster.Member) { c.Restart(c.Members...) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			harness.QuorateOnly(t, "its renewals never take the log")
			c := harness.Start(t, 3)
			s := at(t, c.Follower())
			id := s.grant(ttl)
			// The deadline in the log falls behind by more than an election takes.
			var sent time.Time
			for began := time.Now(); time.Since(began) < 6*time.Second; time.Sleep(100 * time.Millisecond) {
				sent = time.Now()
				harness.Must(s.keepAlive(s.ctx, id))(t)
			}
			old := c.Leader()
			fault(c, old)
			s = at(t, c.Leader())
			if left := s.timeToLive(id).TTL; float64(left) < ttl-1-time.Since(sent).Seconds() {
				t.Errorf("%d s are left, %v after a renewal", left, time.Since(sent))
			}
			if name == "frozen" {
				harness.Must(s.client.Revoke(s.ctx, id))(t)
				old.Resume()
				equal(t, "a renewal at the old leader", harness.Must(at(t, old).keepAlive(s.ctx, id))(t).TTL, 0)
			}
		})
	}
}

func TestSteadyLeaseIsRenewedOnlyByThoseWhoMay(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "its renewals never take the log")
	c := harness.Start(t, 3, harness.Flags(cheapBcrypt))
	first := at(t, c.Members[0])
	first.turnAuthOn()
	annToken, rootToken := first.tokenOf("ann"), first.tokenOf("root")
	for _, m := range c.Members {
		nobody := at(t, m)
		ann, root := nobody.bearing(annToken), nobody.bearing(rootToken)
		id, _, _ := ann.leaseWith(600, "own")
		ann.renewUntilSteady(id, 600)
		harness.WantStatus(t, errorOf(nobody.keepAlive(nobody.ctx, id)), codes.InvalidArgument, "etcdserver: user name is empty")
		root.put("secret", "v", clientv3.WithLease(id))
		harness.WantStatus(t, errorOf(ann.keepAlive(ann.ctx, id)), codes.PermissionDenied, permissionDenied)
		root.renewUntilSteady(id, 600)
	}
}

func TestNoLeaseIsSteadyBesideTheFirstRelease(t *testing.T) {
	t.Parallel()
	c := harness.New(t, 3, harness.Steady)
	old := c.Members[2]
	old.Program = firstRelease(t)
	c.Start(c.Members...)
	id := at(t, old).grant(600)
	for _, leader := range []*cluster.Member{old, c.Members[0]} {
		moveLeader(t, c, leader)
		for _, m := range c.Members {
			// The count may miss the last slot.
			if slots := at(t, m).slotsForRenewals(id, 600); slots < renewals-1 {
				t.Errorf("%d renewals at %s took only %d slots", renewals, m.Name, slots)
			}
		}
	}
	harness.Check(t, old.Stop(harness.Context(t)))
	old.Program = harness.Subject(t)
	c.Start(old)
	for _, m := range c.Members {
		at(t, m).renewUntilSteady(id, 600)
	}
}

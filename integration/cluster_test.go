package integration

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

const noLeaderMessage = "etcdserver: no leader"

// eachReadMode runs a test in parallel in both of quorate's read modes. etcd has
// only the second.
func eachReadMode(t *testing.T, test func(t *testing.T, mode harness.Option)) {
	if harness.SubjectIsEtcd() {
		test(t, harness.Flags())
		return
	}
	for _, mode := range []string{"lease", "quorum"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			test(t, harness.Flags("--read-mode="+mode))
		})
	}
}

func TestAnyMemberTakesAnyRequest(t *testing.T) {
	t.Parallel()
	eachReadMode(t, func(t *testing.T, mode harness.Option) {
		c := harness.Start(t, 3, mode, harness.Steady)
		// Each request goes to the next member, and must see what the last one did.
		turn := 0
		next := func() session { turn++; return at(t, c.Members[turn%len(c.Members)]) }
		for round := range c.Members {
			turn = round
			ctx := clientv3.WithRequireLeader(harness.Context(t))
			id := next().grant(600)
			revision := next().put("a", "1", clientv3.WithLease(id))
			equal(t, "Range", next().read("a"), "a=1")
			equal(t, "TimeToLive", next().timeToLive(id).Keys, [][]byte{[]byte("a")})
			equal(t, "KeepAlive", harness.Must(next().client.KeepAliveOnce(ctx, id))(t).TTL, 600)
			equal(t, "Txn", pairs(next().txn(clientv3.OpPut("b", "2"), clientv3.OpGet("a")).Responses[1].GetResponseRange().Kvs), "a=1")
			equal(t, "read-only Txn", pairs(next().txn(clientv3.OpGet("b")).Responses[0].GetResponseRange().Kvs), "b=2")
			equal(t, "Leases", harness.Must(next().client.Leases(ctx))(t).Leases, []clientv3.LeaseStatus{{ID: id}})
			equal(t, "DeleteRange", harness.Must(next().client.Delete(ctx, "b"))(t).Deleted, 1)
			harness.Must(next().client.Compact(ctx, revision+1))(t)
			harness.WantStatus(t, errorOf(next().kv.Range(ctx, &pb.RangeRequest{Key: []byte("a"), Revision: revision})), codes.OutOfRange, compactedMessage)
			harness.Must(next().client.Revoke(ctx, id))(t)
			equal(t, "Range after Revoke", next().read("a"), "")
		}
	})
}

func TestMembersDescribeOneCluster(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	ctx := harness.Context(t)
	want, clusterIDs := map[uint64]string{}, map[uint64]bool{}
	for _, m := range c.Members {
		status := harness.Must(m.Status(ctx))(t)
		equal(t, "the version", status.Version, "3.7.4")
		want[status.Header.MemberId] = fmt.Sprint(m.Name, []string{m.PeerURL}, []string{m.ClientURL})
		clusterIDs[status.Header.ClusterId] = true
		health := harness.Must(grpc_health_v1.NewHealthClient(m.Conn).Check(ctx, &grpc_health_v1.HealthCheckRequest{}))(t)
		equal(t, "health", health.Status, grpc_health_v1.HealthCheckResponse_SERVING)
	}
	if len(want) != len(c.Members) || len(clusterIDs) != 1 || clusterIDs[0] {
		t.Fatalf("members %v in clusters %v", want, clusterIDs)
	}
	for _, m := range c.Members {
		got := map[uint64]string{}
		for _, member := range harness.Must(m.Client.MemberList(ctx))(t).Members {
			got[member.ID] = fmt.Sprint(member.Name, member.PeerURLs, member.ClientURLs)
		}
		equal(t, "the members that "+m.Name+" lists", got, want)
	}
}

// putEventually is for a member that may still be looking for the leader.
func putEventually(t *testing.T, m *cluster.Member, key, value string) {
	t.Helper()
	harness.Eventually(t, m.Name+" takes a write", func(ctx context.Context) error { return errorOf(m.Client.Put(ctx, key, value)) })
}

func TestThawedLeaderServesNoStaleRead(t *testing.T) {
	t.Parallel()
	eachReadMode(t, func(t *testing.T, mode harness.Option) {
		c := harness.Start(t, 3, mode)
		old := c.Leader()
		s := at(t, old)
		s.put("k", "old")
		old.Pause()
		putEventually(t, c.Leader(), "k", "new")

		// A stream's Send returns without an answer, so the reads are known to be
		// waiting for the member when it wakes.
		var reading sync.WaitGroup
		for range 20 {
			stream := harness.Must(old.Conn.NewStream(s.ctx, &grpc.StreamDesc{}, pb.KV_Range_FullMethodName))(t)
			harness.Check(t, stream.SendMsg(&pb.RangeRequest{Key: []byte("k")}))
			reading.Go(func() {
				var resp pb.RangeResponse
				if err := stream.RecvMsg(&resp); status.Code(err) != codes.Unavailable && pairs(resp.Kvs) != "k=new" {
					t.Errorf("a read gave %q, %v", pairs(resp.Kvs), err)
				}
			})
		}
		old.Resume()
		reading.Wait()
	})
}

func TestIsolatedLeaderServesNoStaleRead(t *testing.T) {
	t.Parallel()
	eachReadMode(t, func(t *testing.T, mode harness.Option) {
		c := harness.Start(t, 3, mode, harness.Proxied)
		expectNoStaleRead(t, c, func(m *cluster.Member) func() { c.Network.Isolate(m); return c.Network.Mend })
	})
}

// The others replace a leader whose connections close at once, long before it gives up the lead.
func TestLeaderThatIsReplacedUnawaresServesNoStaleRead(t *testing.T) {
	t.Parallel()
	eachReadMode(t, func(t *testing.T, mode harness.Option) {
		c := harness.Start(t, 3, mode, harness.Proxied, harness.Steady)
		expectNoStaleRead(t, c, c.Network.Reject)
	})
}

func expectNoStaleRead(t *testing.T, c *harness.Cluster, cutOff func(*cluster.Member) (mend func())) {
	old := c.Leader()
	s := at(t, old)
	s.put("k", "old")
	mend := cutOff(old)
	putEventually(t, c.LeaderAmong(c.Others(old)...), "k", "new")

	brief, cancel := context.WithTimeout(s.ctx, 500*time.Millisecond)
	defer cancel()
	if resp, err := s.kv.Range(brief, &pb.RangeRequest{Key: []byte("k")}); err == nil {
		t.Errorf("a member that is cut off answered a linearizable read with %q", pairs(resp.Kvs))
	}
	equal(t, "a serializable read", s.read("k", clientv3.WithSerializable()), "k=old")

	mend()
	harness.Check(t, old.WaitReady(s.ctx))
	equal(t, "a read after the cut", s.read("k"), "k=new")
}

func TestMemberWithoutQuorumSaysNoLeader(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	last := c.Follower()
	s := at(t, last)
	id, _, _ := s.leaseWith(600, "k")
	strict := clientv3.WithRequireLeader(s.ctx)
	open := harness.Must(s.leases.LeaseKeepAlive(strict))(t)
	harness.Check(t, open.Send(&pb.LeaseKeepAliveRequest{ID: int64(id)}))
	harness.Must(open.Recv())(t)

	cluster.Kill(c.Others(last)...)
	harness.Eventually(t, "the last member knows of no leader", func(ctx context.Context) error {
		status, err := last.Status(ctx)
		if err == nil && status.Leader != 0 {
			return fmt.Errorf("it names %x", status.Leader)
		}
		return err
	})

	asked, patient := time.Now(), make(chan error, 1)
	go func() { patient <- errorOf(s.keepAlive(s.ctx, id)) }()

	// Without the metadata these would time out, or succeed if serializable.
	key := []byte("k")
	for _, err := range []error{
		errorOf(s.keepAlive(strict, id)),
		errorOf(s.kv.Put(strict, &pb.PutRequest{Key: key})),
		errorOf(s.kv.Range(strict, &pb.RangeRequest{Key: key})),
		errorOf(s.kv.Range(strict, &pb.RangeRequest{Key: key, Serializable: true})),
	} {
		harness.WantStatus(t, err, codes.Unavailable, noLeaderMessage)
	}
	equal(t, "answers without the metadata that came before those with it", len(patient), 0)
	equal(t, "a serializable read", s.read("k", clientv3.WithSerializable()), "k=v")

	harness.WantStatus(t, <-patient, codes.Unavailable, noLeaderMessage)
	if waited := time.Since(asked); waited < 6*time.Second {
		t.Errorf("a keepalive without the metadata waited only %v for a leader, want about 7 s", waited)
	}
	harness.WantStatus(t, errorOf(open.Recv()), codes.Unavailable, noLeaderMessage)

	c.Start(c.Others(last)[0])
	putEventually(t, last, "k", "back")
}

func TestTermNeverFalls(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	id := at(t, c.Leader()).grant(600)
	seen := map[*cluster.Member]uint64{}
	// terms asks every member that is up.
	terms := func() []uint64 {
		c.Leader()
		var all []uint64
		for _, m := range c.Members {
			if !m.Up() {
				continue
			}
			s := at(t, m)
			for _, header := range []*pb.ResponseHeader{
				harness.Must(s.client.Put(s.ctx, "k", "v"))(t).Header,
				s.get("k", clientv3.WithSerializable()).Header,
				s.txn(clientv3.OpGet("k")).Header,
				harness.Must(s.keepAlive(s.ctx, id))(t).Header,
				harness.Must(s.client.MemberList(s.ctx))(t).Header,
			} {
				if header.RaftTerm < max(1, seen[m]) {
					t.Errorf("%s gave term %d after %d", m.Name, header.RaftTerm, seen[m])
				}
				seen[m] = header.RaftTerm
				all = append(all, header.RaftTerm)
			}
		}
		return all
	}

	first := terms()
	c.Leader().Kill()
	second := terms()
	c.Restart(c.Members...)
	if third := terms(); slices.Max(first) >= slices.Min(second) || slices.Max(second) >= slices.Min(third) {
		t.Errorf("three leaders in a row had the terms %d, %d and %d", first, second, third)
	}
}

package integration

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

const quickElection = 300 * time.Millisecond

var quickElections = harness.Flags("--heartbeat-interval=50", fmt.Sprint("--election-timeout=", quickElection.Milliseconds()))

// inFlight sends a request with no retries, and returns what waits for its response.
func inFlight[Response any](t *testing.T, m *cluster.Member, method string, request any) func() *Response {
	stream := harness.Must(m.Conn.NewStream(harness.Context(t), &grpc.StreamDesc{}, method))(t)
	harness.Check(t, stream.SendMsg(request))
	return func() *Response {
		t.Helper()
		response := new(Response)
		if err := stream.RecvMsg(response); err != nil {
			t.Fatalf("%s: %v", method, err)
		}
		return response
	}
}

// A stage is how far a request has come when its leader fails. Cut links hold it there.
type stage string

const (
	forwarded stage = "sent to the leader"
	proposed  stage = "proposed by the leader"
	voted     stage = "voted for, and not known to be decided"
	decided   stage = "decided, unknown to its member"
)

func TestRequestsInFlightOutliveTheirLeader(t *testing.T) {
	harness.QuorateOnly(t, "it fails the requests that a change of leader overtakes")
	t.Parallel()
	for name, fail := range map[string]func(*cluster.Member){"killed": (*cluster.Member).Kill, "frozen": (*cluster.Member).Pause} {
		for _, reached := range []stage{forwarded, proposed, voted, decided} {
			t.Run(fmt.Sprint(name, ",", reached), func(t *testing.T) {
				t.Parallel()
				failWithRequestsInFlight(t, fail, reached)
			})
		}
	}
}

func failWithRequestsInFlight(t *testing.T, fail func(*cluster.Member), reached stage) {
	// A request times out after 5 s and two election timeouts, which leaves a slow machine room.
	patient := harness.Flags("--election-timeout=3000")
	size := 3
	if reached == voted {
		size = 5 // Of three, a follower that votes knows the decision.
	}
	c := harness.Start(t, size, harness.Proxied, patient)
	leader := c.Leader()
	survivor, third := c.Others(leader)[0], c.Others(leader)[1]
	s := at(t, survivor)
	before := s.put("deleted", "v")

	switch reached {
	case forwarded:
		c.Network.Link(survivor, leader).Cut()
	case proposed:
		c.Network.Link(leader, survivor).Cut()
		c.Network.Link(leader, third).Cut()
	case voted: // The next leader inherits a request, and is also sent it again.
		c.Network.Link(leader, survivor).Cut()
		for _, m := range c.Others(leader, survivor) {
			c.Network.Link(m, leader).Cut()
		}
	case decided:
		c.Network.Link(leader, survivor).Cut()
		c.Network.Link(third, survivor).Cut()
	}
	// Each write would show a second application in its answer or in the revision.
	const lease = 7
	put := inFlight[pb.PutResponse](t, survivor, pb.KV_Put_FullMethodName, &pb.PutRequest{Key: []byte("put"), PrevKv: true})
	deletion := inFlight[pb.DeleteRangeResponse](t, survivor, pb.KV_DeleteRange_FullMethodName, &pb.DeleteRangeRequest{Key: []byte("deleted")})
	create := []*pb.RequestOp{{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: []byte("created")}}}}
	txn := inFlight[pb.TxnResponse](t, survivor, pb.KV_Txn_FullMethodName, &pb.TxnRequest{
		Compare: []*pb.Compare{{Key: []byte("created"), Target: pb.Compare_VERSION}}, Success: create, Failure: create,
	})
	grant := inFlight[pb.LeaseGrantResponse](t, survivor, pb.Lease_LeaseGrant_FullMethodName, &pb.LeaseGrantRequest{ID: lease, TTL: 600})
	read := inFlight[pb.RangeResponse](t, survivor, pb.KV_Range_FullMethodName, &pb.RangeRequest{Key: []byte("deleted"), Revision: before})

	// This waits for the stage but does not insist, since the outcome must be the same at any.
	moment, cancel := context.WithTimeout(s.ctx, time.Second)
	defer cancel()
	if reached == decided {
		<-third.Client.Watch(moment, "", clientv3.WithPrefix(), clientv3.WithRev(before+3))
	} else {
		<-moment.Done()
	}
	fail(leader)
	c.Network.Link(third, survivor).Mend()
	if leader.Process() == nil {
		c.Network.Mend() // The others see its connections close.
	}

	equal(t, "the put replaced a value", put().PrevKv != nil, false)
	equal(t, "the keys deleted", deletion().Deleted, 1)
	equal(t, "the transaction succeeded", txn().Succeeded, true)
	equal(t, "the lease", grant().ID, lease)
	equal(t, "the read", pairs(read().Kvs), "deleted=v")

	// The old leader's copies of the requests must not count when it is back.
	c.Network.Mend()
	if leader.Resume(); leader.Process() == nil {
		c.Start(leader)
	}
	harness.Check(t, leader.WaitReady(s.ctx))
	equal(t, "the next revision", at(t, leader).put("next", ""), before+4)
}

// A wiring has a bit for each of the six links between three members, set if it is cut.
// The members are numbered, and the first leads when the links are cut.
type wiring uint

const wirings = 1 << 6

func (w wiring) cuts(from, to int) bool { return w>>(2*from+(to-from+2)%3)&1 == 1 }

// pairs returns the members that reach each other in both directions.
func (w wiring) pairs() (pairs [][]int) {
	for a := range 3 {
		if b := (a + 1) % 3; !w.cuts(a, b) && !w.cuts(b, a) {
			pairs = append(pairs, []int{a, b})
		}
	}
	return pairs
}

func TestTwoOfThreeThatReachEachOtherMakeProgress(t *testing.T) {
	harness.QuorateOnly(t, "it does not promise this")
	t.Parallel()
	c := harness.Start(t, 3, harness.Proxied, quickElections)
	tried := 0
	for w := wiring(1); w < wirings; w++ {
		if len(w.pairs()) == 0 {
			continue
		}
		tried++
		leader := c.Leader()
		members := append([]*cluster.Member{leader}, c.Others(leader)...)
		var cut []string
		for i, from := range members {
			for j, to := range members {
				if i != j && w.cuts(i, j) {
					c.Network.Link(from, to).Cut()
					cut = append(cut, from.Name+" to "+to.Name)
				}
			}
		}
		time.Sleep(2 * quickElection) // Progress counts only once the members have noticed.
		harness.Eventually(t, fmt.Sprintf("a pair serves, after %s led and with %q cut", leader.Name, cut), func(ctx context.Context) error {
			if len(w.pairs()) > 1 { // One of them reaches both others, and relays if need be.
				return someGroupServes(ctx, members, [][]int{{0, 1, 2}})
			}
			return someGroupServes(ctx, members, w.pairs())
		})
		c.Network.Mend()
	}
	equal(t, "the wirings tried", tried, 36)
}

// someGroupServes requires a write and a linearizable read at all members of one group.
func someGroupServes(ctx context.Context, members []*cluster.Member, groups [][]int) error {
	ctx, served := context.WithCancelCause(ctx)
	defer served(nil)
	success := errors.New("a group has served")
	err := together(ctx, len(groups), func(ctx context.Context, i int) error {
		for _, member := range groups[i] {
			m := members[member]
			if err := errors.Join(errorOf(m.Client.Put(ctx, "k", "v")), errorOf(m.Client.Get(ctx, "k"))); err != nil {
				return fmt.Errorf("at %s: %w", m.Name, err)
			}
		}
		served(success)
		return nil
	})
	if errors.Is(context.Cause(ctx), success) {
		return nil
	}
	return err
}

func TestAMemberCutFromTheLeaderServesThroughAnother(t *testing.T) {
	harness.QuorateOnly(t, "its clients time out")
	t.Parallel()
	for _, mode := range []string{"lease", "quorum"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			c := harness.Start(t, 3, harness.Proxied, harness.Flags("--election-timeout=3000", "--read-mode="+mode))
			awaitStatus(t, c.Follower(), "level    2")
			leader, m := c.Leader(), c.Follower()
			s := at(t, m)
			lease := harness.Must(m.Client.Grant(s.ctx, 600))(t).ID
			events := m.Client.Watch(clientv3.WithRequireLeader(s.ctx), "k", clientv3.WithRev(s.revision()+1))
			term := harness.Must(leader.Status(s.ctx))(t).RaftTerm

			c.Network.Link(leader, m).Cut()
			c.Network.Link(m, leader).Cut()
			s.put("k", "at the member")
			at(t, leader).put("k", "at the leader")
			equal(t, "the read", s.read("k"), "k=at the leader")
			for range 5 { // The lease becomes a steady one, which only the leader renews.
				equal(t, "the renewed TTL", harness.Must(m.Client.KeepAliveOnce(s.ctx, lease))(t).TTL, 600)
			}
			equal(t, "the granted TTL", harness.Must(m.Client.TimeToLive(s.ctx, lease))(t).GrantedTTL, 600)
			var values []string
			for len(values) < 2 {
				r, open := <-events
				if harness.Check(t, r.Err()); !open {
					t.Fatal("the watch has ended")
				}
				for _, e := range r.Events {
					values = append(values, string(e.Kv.Value))
				}
			}
			equal(t, "the events", fmt.Sprint(values), "[at the member at the leader]")
			awaitStatus(t, m, ", via ")
			equal(t, "the term", harness.Must(m.Status(s.ctx))(t).RaftTerm, term)
		})
	}
}

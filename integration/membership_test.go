package integration

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/ports"
)

const (
	removedNotice = "the member has been permanently removed from the cluster"
	replaceAdvice = "etcdctl member remove"
)

func TestGrowToFiveAndShrinkToOneUnderLoad(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "etcd fails the requests that a change of leader overtakes")
	c := harness.Start(t, 1, noWaiting)
	load := map[*cluster.Member]*traffic{c.Members[0]: sendTraffic(t, c.Members[0])}
	for len(c.Members) < 5 {
		via := c.Members[len(c.Members)-1]
		var m *cluster.Member
		if len(c.Members) < 3 {
			m = grow(t, c, via)
		} else {
			m = announce(t, c, via)
			c.Start(m)
		}
		load[m] = sendTraffic(t, m)
	}
	equal(t, "the members", roster(t, c.Members[0]), "m1 m2 m3 m4 m5")

	// The leader goes through a follower and through itself, then a follower, then the leader of two.
	staying := slices.Clone(c.Members)
	for _, step := range []struct{ leaderGoes, viaItself bool }{{true, false}, {true, true}, {false, true}, {true, false}} {
		leader := c.LeaderAmong(staying...)
		i := slices.IndexFunc(staying, func(m *cluster.Member) bool { return (m == leader) == step.leaderGoes })
		leaving := staying[i]
		staying = slices.Delete(staying, i, i+1)
		via := staying[0]
		if step.viaItself {
			via = leaving
		}
		load[leaving].stop()
		etcdctlAt(t, via, "member", "remove", hexOf(memberID(t, leaving)))
		expectEnd(t, leaving, 0, removedNotice)
		for _, m := range staying {
			load[m].advance()
		}
	}
	last := staying[0]
	equal(t, "the members", roster(t, last), last.Name)
	load[last].stop()
	c.Restart(last)
	for _, tr := range load {
		tr.expectAt(last)
	}
}

func TestJoinAndShowTheStatusOverTLS(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "etcd has no status command")
	c := harness.Start(t, 1, harness.TLS)
	joiner := harness.Must(c.NewMember())(t)
	harness.Must(c.Members[0].Client.MemberAdd(harness.Context(t), []string{joiner.PeerURL}))(t)
	joiner.Flags = append(joiner.Flags, "--initial-cluster-state=existing")
	c.Start(joiner)

	args := []string{"status", "--command-timeout=1m", "--endpoints=" + joiner.ClientURL, "--cacert=" + c.Authority.CertFile}
	equal(t, "the exit code without a certificate", harness.Run(t, "", harness.Subject(t), args...).ExitCode, 1)
	out := harness.Run(t, "", harness.Subject(t), append(args, "--cert="+c.ClientPair.CertFile, "--key="+c.ClientPair.KeyFile)...)
	if !strings.Contains(out.Stdout, "epoch    3\nlevel    2") {
		t.Errorf("got %+v", out)
	}
}

func TestLearner(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 1)
	founder, ctx := c.Members[0], harness.Context(t)
	members := pb.NewClusterClient(founder.Conn)
	at(t, founder).put("k", "before")
	learner := announce(t, c, founder, "--learner")
	listed := harness.Must(members.MemberList(ctx, &pb.MemberListRequest{}))(t).Members
	id := listed[slices.IndexFunc(listed, (*pb.Member).GetIsLearner)].ID

	const lagging = "etcdserver: can only promote a learner member which is in sync with leader"
	harness.WantStatus(t, errorOf(members.MemberPromote(ctx, &pb.MemberPromoteRequest{ID: id})), codes.FailedPrecondition, lagging)
	harness.WantStatus(t, errorOf(members.MemberAdd(ctx, &pb.MemberAddRequest{PeerURLs: []string{"http://127.0.0.1:1"}, IsLearner: true})),
		codes.FailedPrecondition, "etcdserver: too many learner members in cluster")

	startLearner(t, learner)
	s := at(t, learner)
	equal(t, "a serializable read", s.read("k", clientv3.WithSerializable()), "k=before")
	equal(t, "isLearner", harness.Must(learner.Status(ctx))(t).IsLearner, true)
	for _, err := range []error{
		errorOf(s.kv.Put(ctx, &pb.PutRequest{Key: []byte("k")})),
		errorOf(s.kv.Range(ctx, &pb.RangeRequest{Key: []byte("k")})),
		errorOf(s.keepAlive(ctx, 1)),
	} {
		harness.WantStatus(t, err, codes.FailedPrecondition, "etcdserver: rpc not supported for learner")
	}
	harness.WantStatus(t, errorOf(pb.NewMaintenanceClient(founder.Conn).MoveLeader(ctx, &pb.MoveLeaderRequest{TargetID: id})),
		codes.FailedPrecondition, "etcdserver: bad leader transferee")

	learner.Pause()
	for i := range 10 {
		at(t, founder).put("k", fmt.Sprint(i))
	}
	harness.WantStatus(t, errorOf(members.MemberPromote(ctx, &pb.MemberPromoteRequest{ID: id})), codes.FailedPrecondition, lagging)
	learner.Resume()

	promote(t, founder, learner)
	// A learner looks for its promotion for a second before it refuses. etcd's refuses at once.
	asked := time.Now()
	if _, err := s.kv.Put(ctx, &pb.PutRequest{Key: []byte("k")}); err != nil && time.Since(asked) < time.Second && !harness.SubjectIsEtcd() {
		t.Errorf("a put right after the promotion: %v", err)
	}
	putEventually(t, learner, "k", "after")
	harness.WantStatus(t, errorOf(members.MemberPromote(ctx, &pb.MemberPromoteRequest{ID: id})),
		codes.FailedPrecondition, "etcdserver: can only promote a learner member")
}

func TestChangesOfMembershipAreRefusedAsByEtcd(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, harness.Steady)
	leader, ctx := c.Leader(), harness.Context(t)
	alive, dead := c.Others(leader)[0], c.Others(leader)[1]
	aliveID, deadID := memberID(t, alive), memberID(t, dead)
	members := pb.NewClusterClient(leader.Conn)
	add := func(url string) error {
		return errorOf(members.MemberAdd(ctx, &pb.MemberAddRequest{PeerURLs: []string{url}}))
	}
	remove := func(id uint64) error { return errorOf(members.MemberRemove(ctx, &pb.MemberRemoveRequest{ID: id})) }
	update := func(id uint64, url string) error {
		return errorOf(members.MemberUpdate(ctx, &pb.MemberUpdateRequest{ID: id, PeerURLs: []string{url}}))
	}
	harness.WantStatus(t, add("no URL"), codes.InvalidArgument, "etcdserver: given member URLs are invalid")
	harness.WantStatus(t, remove(1), codes.NotFound, "etcdserver: member not found")
	harness.WantStatus(t, update(1, "http://127.0.0.1:1"), codes.NotFound, "etcdserver: member not found")
	harness.WantStatus(t, update(aliveID, dead.PeerURL), codes.FailedPrecondition, "etcdserver: Peer URLs already exists")
	harness.Eventually(t, "the cluster counts as healthy", func(context.Context) error {
		if err := add(alive.PeerURL); !strings.Contains(fmt.Sprint(err), "Peer URLs already exists") {
			return fmt.Errorf("adding a URL that is taken gave %w", err)
		}
		return nil
	})

	dead.Kill()
	harness.Eventually(t, "the loss is noticed", func(context.Context) error {
		if err := add(alive.PeerURL); !strings.Contains(fmt.Sprint(err), "unhealthy") {
			return fmt.Errorf("adding a member gave %w", err)
		}
		return nil
	})
	harness.WantStatus(t, add("http://127.0.0.1:1"), codes.Unavailable, "etcdserver: unhealthy cluster")
	harness.WantStatus(t, remove(aliveID), codes.Unavailable, "etcdserver: unhealthy cluster")
	harness.Check(t, remove(deadID))
	if !harness.SubjectIsEtcd() { // etcd's exit code varies here.
		harness.Check(t, dead.Launch())
		expectEnd(t, dead, 0, removedNotice)
	}

	harness.Eventually(t, "the follower is removed", func(context.Context) error {
		if err := remove(aliveID); !errors.Is(err, rpctypes.ErrGRPCMemberNotFound) { // An attempt that timed out may have done it.
			return err
		}
		return nil
	})
	expectEnd(t, alive, 0, removedNotice)
	harness.WantStatus(t, remove(memberID(t, leader)), codes.Unknown, "etcdserver: re-configuration failed due to not enough started members")
}

func TestRivalChangesAreEachJudgedAfterTheOther(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "etcd drops a change while another is under way")
	c := harness.Start(t, 3, noWaiting, harness.Flags("--max-learners=2"))
	errs, ctx := make([]error, len(c.Members)), harness.Context(t)
	var adding sync.WaitGroup
	for i, m := range c.Members {
		request := &pb.MemberAddRequest{PeerURLs: []string{harness.Must(c.NewMember())(t).PeerURL}, IsLearner: true}
		adding.Go(func() { _, errs[i] = pb.NewClusterClient(m.Conn).MemberAdd(ctx, request) })
	}
	adding.Wait()
	equal(t, "the outcomes", fmt.Sprint(errors.Join(errs...)), "rpc error: code = FailedPrecondition desc = etcdserver: too many learner members in cluster")
	equal(t, "the members, of which two have no name yet", roster(t, c.Members[0]), "  m1 m2 m3")
}

func TestReplaceAMemberUnderANewID(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "etcd gives no advice")
	c := harness.Start(t, 3, noWaiting)
	survivor, wiped := c.Members[0], c.Members[2]
	id := memberID(t, wiped)
	at(t, wiped).put("k", "v")
	wipe(t, wiped)
	etcdctlAt(t, survivor, "member", "remove", hexOf(id))
	at(t, c.Members[1]).revision()
	harness.Check(t, wiped.Launch())
	expectEnd(t, wiped, 1, "has been removed from the cluster")

	etcdctlAt(t, survivor, "member", "add", wiped.Name, "--peer-urls="+wiped.PeerURL)
	wiped.Flags = []string{"--initial-cluster-state=existing"}
	c.Start(wiped)
	survivor.Kill()
	putEventually(t, wiped, "needed", "for a quorum")
	equal(t, "the key", at(t, wiped).read("k"), "k=v")
}

func TestWipedSoleFounderIsStoppedByTheClusterThatItForgot(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "etcd gives no advice")
	c := harness.Start(t, 1)
	founder := c.Members[0]
	founder.Flags = []string{"--initial-cluster=" + founder.Name + "=" + founder.PeerURL}
	second := announce(t, c, founder) // There is no quorum until it has joined.
	c.Start(second)
	founder.Kill()
	harness.Check(t, os.RemoveAll(founder.DataDir))
	second.Pause() // A founder that is reached before it has founded anything waits for a repair instead.
	c.Start(founder)
	second.Resume()
	expectEnd(t, founder, 1, replaceAdvice)
	second.Kill() // The next start must be refused without it.
	harness.Check(t, founder.Launch())
	expectEnd(t, founder, 1, replaceAdvice)
}

func TestMoveAMemberToAnotherPeerURL(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	moving, other := c.Members[0], c.Members[1]
	id, port := memberID(t, moving), harness.Must(ports.Reserve(1))(t)
	defer ports.Release(port)
	url := port[0].URL()
	etcdctlAt(t, other, "member", "update", hexOf(id), "--peer-urls="+url)
	harness.Check(t, moving.Stop(harness.Context(t)))
	moving.PeerURL, moving.ListenPeerURL = url, url
	c.Start(moving)
	other.Kill()
	putEventually(t, moving, "needed", "for a quorum")
	if listed := etcdctlAt(t, moving, "member", "list"); !strings.Contains(listed, "m1, "+url) {
		t.Errorf("the list lacks the new URL:\n%s", listed)
	}
}

func TestJoinerIsKilledAtAnyPointOfItsSnapshot(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it follows quorate's log")
	random := mathrand.New(mathrand.NewPCG(harness.Seed(t), 0))
	c := harness.Start(t, 1)
	founder, value := c.Members[0], make([]byte, 1<<20)
	for i := range 24 {
		rand.Read(value)
		at(t, founder).put(fmt.Sprint("k", i), string(value))
	}
	load := sendTraffic(t, founder)
	joiner := announce(t, c, founder, "--learner")
	const begun, ended = "fetching a snapshot", "installed a snapshot"
	// Each kill comes later than the last, until one comes after the end.
	kills := 0
	for delay := time.Duration(0); !strings.Contains(joiner.Log(), ended); kills++ {
		before := len(joiner.Log())
		harness.Check(t, joiner.Launch())
		var said string
		harness.Eventually(t, "the joiner fetches", func(context.Context) error {
			if said = joiner.Log()[before:]; !strings.Contains(said, begun) && !strings.Contains(said, "ready to serve") {
				return errors.New("it has not begun")
			}
			return nil
		})
		time.Sleep(delay) // This chooses the moment of the fault, and waits for nothing.
		joiner.Kill()
		if delay += delay/2 + time.Duration(random.Int64N(int64(40*time.Millisecond))); !strings.Contains(said, begun) {
			break
		}
	}
	t.Logf("killed the joiner %d times", kills)
	startLearner(t, joiner)
	promote(t, founder, joiner)
	load.expectAt(joiner)
	expectEqualHashes(t, founder, joiner)
}

func TestRecoverFromALostQuorum(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, noWaiting)
	survivor := c.Leader()
	lost := c.Others(survivor)
	before := harness.Must(survivor.Status(harness.Context(t)))(t).Header
	lost[0].Kill() // Else the other two could decide the write before the survivor has synced it.
	s := at(t, survivor)
	lease := s.grant(3600)
	revision := s.put("k", "last", clientv3.WithLease(lease))
	if harness.SubjectIsEtcd() { // After kill -9, etcd's forced cluster drops the last writes that it acknowledged.
		harness.Check(t, survivor.Stop(s.ctx))
	}
	cluster.Kill(c.Members...)

	flags := survivor.Flags
	survivor.Flags = append(slices.Clone(flags), "--force-new-cluster")
	c.Start(survivor)
	after := s.get("k")
	equal(t, "the key", pairs(after.Kvs), "k=last")
	equal(t, "the revision and the IDs", fmt.Sprint(after.Header.Revision, after.Header.ClusterId, after.Header.MemberId),
		fmt.Sprint(revision, before.ClusterId, before.MemberId))
	equal(t, "a higher term", after.Header.RaftTerm > before.RaftTerm, true)
	equal(t, "the lease's keys", len(s.timeToLive(lease).Keys), 1)
	equal(t, "the members", roster(t, survivor), survivor.Name)
	if harness.SubjectIsEtcd() {
		return
	}

	survivor.Flags = flags
	c.Restart(survivor)
	joiner := grow(t, c, survivor)
	c.Start(lost...) // They are a quorum of the old cluster, and must stay apart from the new one.
	at(t, lost[0]).put("k", "old cluster")
	at(t, joiner).put("other", "new cluster")
	equal(t, "the key", at(t, joiner).read("k"), "k=last")
	equal(t, "the new cluster's key in the old", at(t, lost[0]).read("other"), "")
}

func TestRollingRestartFailsNoRequest(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "etcd fails the requests that a hand-over overtakes")
	c := harness.Start(t, 3)
	load := map[*cluster.Member]*traffic{}
	for _, m := range c.Members {
		load[m] = sendTraffic(t, m)
	}
	everywhere, handedOver := sendTrafficOver(t, c.Client().ActiveConnection(), "any member"), false
	for range 4 {
		leader := c.Leader()
		load[leader].expectAt(leader)
		before := len(leader.Log())
		harness.Check(t, leader.Stop(harness.Context(t)))
		handedOver = handedOver || strings.Contains(leader.Log()[before:], "elected leader")
		for _, m := range c.Others(leader) {
			load[m].advance()
		}
		c.Start(leader)
		load[leader] = sendTraffic(t, leader)
	}
	equal(t, "a leader saw its successor before it ended", handedOver, true)
	everywhere.expectAt(c.Members[0])
	for _, tr := range load {
		tr.expectAt(c.Members[0])
	}
}

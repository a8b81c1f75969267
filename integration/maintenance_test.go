package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

func maintenanceAt(m *cluster.Member) pb.MaintenanceClient { return pb.NewMaintenanceClient(m.Conn) }

// expectEqualHashes needs a cluster in which no key is being written.
func expectEqualHashes(t *testing.T, members ...*cluster.Member) (hash uint32) {
	t.Helper()
	for i, m := range members {
		revision := at(t, m).revision()
		got := harness.Must(maintenanceAt(m).HashKV(harness.Context(t), &pb.HashKVRequest{}))(t)
		equal(t, "the hashed revision", got.HashRevision, revision)
		if i > 0 {
			equal(t, "the hash of "+m.Name, got.Hash, hash)
		}
		hash = got.Hash
	}
	return hash
}

// alarmsAt lists the alarms as "member:TYPE".
func alarmsAt(ctx context.Context, m *cluster.Member) (string, error) {
	response, err := maintenanceAt(m).Alarm(ctx, &pb.AlarmRequest{})
	var alarms []string
	for _, a := range response.GetAlarms() {
		alarms = append(alarms, fmt.Sprintf("%x:%v", a.MemberID, a.Alarm))
	}
	return strings.Join(alarms, " "), err
}

func TestRecoverFromAFullQuota(t *testing.T) {
	t.Parallel()
	const quota, full = 256 << 10, "etcdserver: mvcc: database space exceeded"
	c := harness.Start(t, 3, harness.Flags(fmt.Sprint("--quota-backend-bytes=", quota)))
	filled, other := c.Members[0], c.Members[1]
	s, large := at(t, filled), &pb.PutRequest{Key: []byte("large"), Value: make([]byte, 100<<10)}
	lease := s.grant(3600)
	var err error
	for puts := 0; err == nil && puts < 10; puts++ {
		_, err = s.kv.Put(s.ctx, large)
		s.revision()
	}
	harness.WantStatus(t, err, codes.ResourceExhausted, full)
	if !harness.SubjectIsEtcd() { // Each of etcd's members also raises its own.
		equal(t, "the alarms", harness.Must(alarmsAt(s.ctx, other))(t), hexOf(memberID(t, filled))+":NOSPACE")
	}

	c.Restart(other)
	s = at(t, other)
	put := &pb.PutRequest{Key: []byte("small")}
	nested := &pb.TxnRequest{Failure: []*pb.RequestOp{{Request: &pb.RequestOp_RequestPut{RequestPut: put}}}}
	harness.WantStatus(t, errorOf(s.kv.Put(s.ctx, put)), codes.ResourceExhausted, full)
	harness.WantStatus(t, errorOf(s.leases.LeaseGrant(s.ctx, &pb.LeaseGrantRequest{TTL: 60})), codes.ResourceExhausted, full)
	harness.WantStatus(t, errorOf(s.kv.Txn(s.ctx, &pb.TxnRequest{Success: []*pb.RequestOp{{Request: &pb.RequestOp_RequestTxn{RequestTxn: nested}}}})),
		codes.ResourceExhausted, full)
	equal(t, "a renewal", harness.Must(s.keepAlive(s.ctx, lease))(t).TTL, 3600)
	s.txn(clientv3.OpDelete("large"))
	status := harness.Must(other.Status(s.ctx))(t)
	equal(t, "the quota", status.DbSizeQuota, quota)
	equal(t, "the alarm in the status", strings.Contains(fmt.Sprint(status.Errors), "alarm:NOSPACE"), true)

	etcdctlAt(t, other, "compact", "--physical", fmt.Sprint(status.Header.Revision))
	etcdctlAt(t, other, "defrag", "--cluster")
	etcdctlAt(t, other, "alarm", "disarm")
	equal(t, "the alarms", harness.Must(alarmsAt(s.ctx, filled))(t), "")
	at(t, filled).put("small", "v")
	if after := harness.Must(other.Status(s.ctx))(t); after.DbSizeInUse >= status.DbSizeInUse || after.DbSize < after.DbSizeInUse {
		t.Errorf("the sizes went from %v to %v", status, after)
	}
}

func TestMaintenanceUnderLoad(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, harness.Steady)
	leader, follower, ctx := c.Leader(), c.Follower(), harness.Context(t)
	s := at(t, leader)
	empty := expectEqualHashes(t, c.Members...)
	first, second := s.put("k", "1"), s.put("k", "2")
	equal(t, "a changed hash", expectEqualHashes(t, c.Members...) != empty, true)
	harness.Must(s.client.Compact(ctx, second, clientv3.WithCompactPhysical()))(t)
	third := s.put("k", "3")
	hashAt := func(revision int64) (*pb.HashKVResponse, error) {
		return maintenanceAt(leader).HashKV(ctx, &pb.HashKVRequest{Revision: revision})
	}
	compacted := harness.Must(hashAt(third))(t)
	equal(t, "the compaction point", compacted.CompactRevision, second)
	harness.WantStatus(t, errorOf(hashAt(first)), codes.OutOfRange, "etcdserver: mvcc: required revision has been compacted")
	harness.WantStatus(t, errorOf(hashAt(third+1)), codes.OutOfRange, "etcdserver: mvcc: required revision is a future revision")
	whole := harness.Must(maintenanceAt(leader).Hash(ctx, &pb.HashRequest{}))(t).Hash
	s.grant(3600)
	equal(t, "a lease changes Hash", harness.Must(maintenanceAt(leader).Hash(ctx, &pb.HashRequest{}))(t).Hash != whole, true)

	downgrade := func(version string) error {
		return errorOf(maintenanceAt(leader).Downgrade(ctx, &pb.DowngradeRequest{Version: version}))
	}
	harness.WantStatus(t, downgrade("three"), codes.InvalidArgument, "etcdserver: wrong downgrade target version format")
	harness.WantStatus(t, downgrade("3.4"), codes.InvalidArgument, "etcdserver: invalid downgrade target version")
	move := func(m *cluster.Member, to uint64) error {
		return errorOf(maintenanceAt(m).MoveLeader(ctx, &pb.MoveLeaderRequest{TargetID: to}))
	}
	harness.WantStatus(t, move(follower, memberID(t, follower)), codes.FailedPrecondition, "etcdserver: not leader")
	harness.WantStatus(t, move(leader, 1), codes.FailedPrecondition, "etcdserver: bad leader transferee")
	harness.Check(t, move(leader, memberID(t, leader)))
	if harness.SubjectIsEtcd() {
		return
	}

	harness.WantStatus(t, downgrade("3.6"), codes.InvalidArgument, "etcdserver: invalid downgrade target version")
	load := sendTraffic(t, leader)
	etcdctlAt(t, leader, "defrag", "--cluster")
	equal(t, "the hash after more writes and a defragmentation", harness.Must(hashAt(third))(t).Hash, compacted.Hash)
	etcdctlAt(t, leader, "move-leader", hexOf(memberID(t, follower)))
	equal(t, "the leader", c.Leader().Name, follower.Name)
	load.advance()
	load.expectAt(follower)
}

// corruptMember gives one member of three a store with another value in one key, and leaves
// all down. The store comes from a twin cluster that had the same IDs and requests.
func corruptMember(t *testing.T, c *harness.Cluster) (corrupt *cluster.Member) {
	corrupt = c.Members[2]
	store, twin := corrupt.StatePath("store"), filepath.Join(t.TempDir(), "store")
	// Both runs go on from one founding, or the twin would be refused as being of another history.
	founded := t.TempDir()
	c.Start(c.Members...)
	for _, m := range c.Members {
		awaitStatus(t, m, "level    2")
	}
	cluster.Kill(c.Members...)
	for _, m := range c.Members {
		harness.Check(t, os.CopyFS(filepath.Join(founded, m.Name), os.DirFS(m.DataDir)))
	}
	c.Start(c.Members...)
	// Deleting nothing takes the twin past the slot of the true put, and the true log past the twin's slot.
	putAndGoOn := func(value string, slots int) {
		at(t, corrupt).put("k", value)
		for range slots {
			at(t, corrupt).txn(clientv3.OpDelete("missing"))
		}
	}
	putAndGoOn("wrong", 20)
	harness.Must(maintenanceAt(corrupt).Defragment(harness.Context(t), &pb.DefragmentRequest{}))(t) // It flushes the store.
	cluster.Kill(c.Members...)
	harness.Check(t, os.Rename(store, twin))
	for _, m := range c.Members {
		harness.Check(t, os.RemoveAll(m.DataDir))
		harness.Check(t, os.Rename(filepath.Join(founded, m.Name), m.DataDir))
	}
	c.Start(c.Members...)
	putAndGoOn("right", 40)
	cluster.Kill(c.Members...)
	harness.Check(t, os.RemoveAll(store))
	harness.Check(t, os.Rename(twin, store))
	return corrupt
}

func TestSoundMembersRaiseNoAlarmWhileTheyWriteAndCompact(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it follows quorate's log")
	c := harness.Start(t, 3, harness.Flags("--corrupt-check-time=20ms", "--auto-compaction-retention=100ms",
		"--feature-gates=InitialCorruptCheck=true,CompactHashCheck=true", "--compact-hash-check-time=50ms"), harness.Flags(scrubOften...), harness.Flags(hashOften...))
	m := c.Follower()
	old := at(t, m).put("k", "v")
	load := sendTraffic(t, m)
	harness.Eventually(t, "there have been many checks and compactions", func(context.Context) error {
		var logs string
		for _, m := range c.Members {
			logs += m.Log()
		}
		if checks, compactions := strings.Count(logs, `"compared":3`), strings.Count(logs, "compacted the history"); checks < 30 || compactions < 10 {
			return fmt.Errorf("%d checks and %d compactions", checks, compactions)
		}
		return nil
	})
	load.expectAt(m)
	s := at(t, m)
	equal(t, "the alarms", harness.Must(alarmsAt(s.ctx, m))(t), "")
	equal(t, "the key", s.read("k"), "k=v")
	for _, m := range c.Members {
		equal(t, "the log of "+m.Name+" speaks of a repair", strings.Contains(m.Log(), "repair"), false)
	}
	harness.WantStatus(t, errorOf(s.kv.Range(s.ctx, &pb.RangeRequest{Key: []byte("k"), Revision: old})),
		codes.OutOfRange, "etcdserver: mvcc: required revision has been compacted")
}

func TestStatusCommandSaysWhoseVotesAreMissing(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "etcd has no such command")
	c := harness.Start(t, 3, harness.Steady)
	leader := c.Leader()
	others := c.Others(leader)
	leaderID, missing := hexOf(memberID(t, leader)), []string{hexOf(memberID(t, others[0])), hexOf(memberID(t, others[1]))}
	status := func(args ...string) harness.Output {
		endpoints := "--endpoints=" + others[0].ClientURL + "," + leader.ClientURL
		return harness.Run(t, "", harness.Subject(t), append([]string{"status", "--command-timeout=1m", endpoints}, args...)...)
	}
	var known struct {
		Epoch, Leader string
		Members       []struct{ Name string }
		Stall         struct{ Missing []string }
	}
	at(t, others[0]).revision() // It has applied all that the members said of themselves.
	harness.Check(t, json.Unmarshal([]byte(status("-w", "json").Stdout), &known))
	equal(t, "the status", fmt.Sprint(known), "{2 "+leaderID+" [{m1} {m2} {m3}] {[]}}")

	// A member that starts without a quorum serves nothing else.
	cluster.Kill(c.Members...)
	if out := status(); out.ExitCode != 1 || !strings.Contains(out.Stderr, "no member answered") {
		t.Errorf("with all members down: %+v", out)
	}
	harness.Check(t, leader.Launch())
	awaitPage(t, webClient(t, nil), leader.ClientURL+"/livez", "200 ")
	harness.Check(t, json.Unmarshal([]byte(status("-w", "json").Stdout), &known))
	slices.Sort(missing)
	equal(t, "the missing votes", slices.Sorted(slices.Values(known.Stall.Missing)), missing)
	if table := status().Stdout; !strings.Contains(table, "Nothing is being decided: the election of a leader takes a quorum of 2") {
		t.Errorf("the table is\n%s", table)
	}
}

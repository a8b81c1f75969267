package integration

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

func withEachEtcd(t *testing.T, test func(t *testing.T, quorate, etcd product)) {
	for name, etcd := range map[string]func(*testing.T) product{"current": currentEtcd, "debian": debianEtcd} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, quorateProduct(t), etcd(t))
		})
	}
}

func TestDataMovesFromEtcdAndBack(t *testing.T) {
	t.Parallel()
	withEachEtcd(t, func(t *testing.T, quorate, etcd product) {
		origin := etcd.start(t)
		compacted := at(t, origin).writePast("etcd/")
		want, file := at(t, origin).dumpWithEvents(compacted), saveSnapshot(t, origin)
		origin.Kill()

		// Both ways of restoring must give the same member, so one cluster can mix them.
		c := quorate.prepare(t, 3)
		for i, by := range []product{etcd, quorate, quorate} {
			by.restore(t, file, c.Members[i], "--initial-cluster-token=restored")
			c.Members[i].Flags = []string{"--initial-cluster-token=as-before-the-restore"}
		}
		c.Start(c.Members...)
		c.Restart(c.Members...)
		for _, m := range c.Members {
			equal(t, "the data of "+m.Name, at(t, m).dumpWithEvents(compacted), want)
		}
		awaitOneHash(t, c.Members)

		s := at(t, c.Follower())
		compacted = s.writePast("quorate/")
		want, file = s.dumpWithEvents(compacted), saveSnapshot(t, c.Follower())
		revision, keys := s.revision(), s.get("", clientv3.WithPrefix(), clientv3.WithCountOnly()).Count
		cluster.Kill(c.Members...)
		equal(t, "etcdutl's status", statusOfSnapshot(t, file), snapshotStatus{revision, keys})
		equal(t, "the data in a new quorate", at(t, quorate.serve(t, file)).dumpWithEvents(compacted), want)

		back := at(t, etcd.serve(t, file))
		equal(t, "the data back in etcd", back.dumpWithEvents(compacted), want)
		back.txn(clientv3.OpDelete("", clientv3.WithPrefix()))
		harness.Must(back.client.Compact(back.ctx, back.put("last", "1"), clientv3.WithCompactPhysical()))(t)
		equal(t, "what etcd goes on to hold", back.read("", clientv3.WithPrefix()), "last=1")
	})
}

// awaitOneHash waits, since lease ticks keep changing the side tables.
func awaitOneHash(t *testing.T, members []*cluster.Member) {
	t.Helper()
	harness.Eventually(t, "all members have one hash", func(ctx context.Context) error {
		hashes := map[uint32]bool{}
		for _, m := range members {
			r, err := pb.NewMaintenanceClient(m.Conn).Hash(ctx, &pb.HashRequest{})
			if err != nil {
				return err
			}
			hashes[r.Hash] = true
		}
		if len(hashes) > 1 {
			return fmt.Errorf("the hashes are %v", hashes)
		}
		return nil
	})
}

type snapshotStatus struct{ Revision, TotalKey int64 }

func statusOfSnapshot(t *testing.T, file string) (status snapshotStatus) {
	t.Helper()
	out := harness.Run(t, "", currentEtcd(t).restorer, "snapshot", "status", "-w", "json", file)
	if err := json.Unmarshal([]byte(out.Stdout), &status); err != nil {
		t.Fatalf("etcdutl snapshot status: %+v", out)
	}
	return status
}

func TestUsersAndRolesMoveFromEtcdAndBack(t *testing.T) {
	t.Parallel()
	withEachEtcd(t, func(t *testing.T, quorate, etcd product) {
		const root = "--user=root:secret"
		ctl := func(m *cluster.Member, command string) string {
			out := harness.Etcdctl(t, "", append(strings.Fields(command), "--endpoints="+m.ClientURL)...)
			return fmt.Sprintf("%s: %d %s", command, out.ExitCode, out.Stdout)
		}
		// The user may write app/ and read shared, and nothing else.
		describe := func(m *cluster.Member) (lines []string) {
			for _, command := range []string{
				root + " user list", root + " user get alice", root + " role get app",
				"--user=alice:hers put app/a 1", "--user=alice:hers put shared 1", "--user=alice:wrong get shared", "get shared",
			} {
				lines = append(lines, ctl(m, command))
			}
			return lines
		}
		m := etcd.prepare(t, 1).Members[0]
		m.Flags = append(m.Flags, "--bcrypt-cost=4")
		harness.Check(t, cluster.Start(harness.Context(t), m))
		for _, command := range []string{
			"user add root:secret", "user grant-role root root", "user add alice:hers", "user add bob --no-password", "role add app",
			"role grant-permission app readwrite app/ --prefix", "role grant-permission app read shared", "user grant-role alice app", "auth enable",
		} {
			if got := ctl(m, command); !strings.HasPrefix(got, command+": 0 ") {
				t.Fatal(got)
			}
		}
		want := describe(m)
		equal(t, "the user's writes in etcd", want[3:5], []string{"--user=alice:hers put app/a 1: 0 OK\n", "--user=alice:hers put shared 1: 1 "})

		for _, next := range []product{quorate, etcd} {
			file := saveSnapshot(t, m, root)
			m.Kill()
			m = next.prepare(t, 1).Members[0]
			next.restore(t, file, m)
			harness.Check(t, m.Launch())
			harness.Eventually(t, "root can log in", func(ctx context.Context) error {
				return errorOf(pb.NewAuthClient(m.Conn).Authenticate(ctx, &pb.AuthenticateRequest{Name: "root", Password: "secret"}))
			})
			equal(t, "users and roles in "+next.server, describe(m), want)
		}
	})
}

func TestBumpedRevisionIsEtcdutls(t *testing.T) {
	t.Parallel()
	quorate, etcd := quorateProduct(t), currentEtcd(t)
	bump := []string{"--bump-revision=1000", "--mark-compacted"}
	origin := quorate.start(t)
	at(t, origin).writePast("")
	file, bumped := saveSnapshot(t, origin), at(t, origin).revision()+1000
	want := at(t, etcd.serve(t, file, bump...)).dump(bumped)
	equal(t, "etcd's revision", want[0], fmt.Sprint("revision ", bumped))

	for _, restorer := range []string{etcd.restorer, quorate.restorer} {
		m := product{quorate.server, restorer}.serve(t, file, bump...)
		s := at(t, m)
		equal(t, "the data after a bump by "+restorer, s.dump(bumped), want)
		equal(t, "the compaction point that an old watch learns", (<-s.client.Watch(s.ctx, "twice", clientv3.WithRev(bumped-1000))).CompactRevision, bumped)
		equal(t, "the revision of its snapshot", statusOfSnapshot(t, saveSnapshot(t, m)).Revision, bumped)
		equal(t, "the next revision", s.put("next", "1"), bumped+1)
	}
}

func TestRestoredMemberHandsItsDataToOneThatJoins(t *testing.T) {
	t.Parallel()
	quorate := quorateProduct(t)
	origin := quorate.start(t)
	compacted := at(t, origin).writePast("")
	c := harness.New(t, 1)
	quorate.restore(t, saveSnapshot(t, origin), c.Members[0])
	c.Start(c.Members...)
	joiner := grow(t, c, c.Members[0])
	equal(t, "the joiner's data", at(t, joiner).dumpWithEvents(compacted), at(t, origin).dumpWithEvents(compacted))
}

func TestEmptyStoreMovesBothWays(t *testing.T) {
	t.Parallel()
	quorate, etcd := quorateProduct(t), currentEtcd(t)
	inEtcd := etcd.serve(t, saveSnapshot(t, quorate.start(t)))
	inQuorate := quorate.serve(t, saveSnapshot(t, inEtcd))
	for _, m := range []*cluster.Member{inEtcd, inQuorate} {
		equal(t, "the first revision of "+m.Program, at(t, m).put("a", "1"), 2)
		equal(t, "the keys before it", at(t, m).read("a", clientv3.WithRev(1)), "")
	}
}

func TestRestoredLeasesStartAfreshAndExpire(t *testing.T) {
	t.Parallel()
	quorate := quorateProduct(t)
	origin := quorate.start(t)
	s := at(t, origin)
	long, short := s.grant(3600), s.grant(3)
	s.put("long", "1", clientv3.WithLease(long))
	if _, err := s.client.Put(s.ctx, "short", "1", clientv3.WithLease(short)); err != nil {
		t.Log("the short lease ran out before it was used:", err)
	}

	s = at(t, quorate.serve(t, saveSnapshot(t, origin)))
	harness.Eventually(t, "the short lease has taken its key", func(context.Context) error {
		if keys := s.read("", clientv3.WithPrefix()); keys != "long=1" {
			return errors.New(keys)
		}
		return nil
	})
	if left := s.timeToLive(long).TTL; left < 3600-int64(harness.Patience.Seconds()) || left >= 3600 {
		t.Errorf("the long lease has %d of 3600 s left", left)
	}
	equal(t, "its renewal", harness.Must(s.keepAlive(s.ctx, long))(t).TTL, 3600)
}

func TestSnapshotIsOneMomentAndNeedsNoQuorum(t *testing.T) {
	t.Parallel()
	quorate := quorateProduct(t)
	c := harness.Start(t, 2, harness.Steady)
	s := at(t, c.Members[0])
	for i := range 24 { // More than gRPC buffers for a client that does not read.
		s.put(fmt.Sprint(i), strings.Repeat("v", 1<<20))
	}
	want := snapshotStatus{s.revision(), 24}
	stream := harness.Must(pb.NewMaintenanceClient(c.Members[0].Conn).Snapshot(s.ctx, &pb.SnapshotRequest{}))(t)
	first := harness.Must(stream.Recv())(t)

	s.txn(clientv3.OpDelete("", clientv3.WithPrefix()))
	harness.Must(s.client.Compact(s.ctx, s.put("later", "1"), clientv3.WithCompactPhysical()))(t)
	c.Members[1].Kill()

	data := first.Blob
	for {
		r, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		}
		harness.Check(t, err)
		data = append(data, r.Blob...)
	}
	equal(t, "the bytes after the first message, less the checksum", len(data)-len(first.Blob)-32, int(first.RemainingBytes))
	file := saveSnapshot(t, c.Members[0])
	equal(t, "the survivor's data", at(t, quorate.serve(t, file)).read("", clientv3.WithPrefix()), "later=1")
	harness.Check(t, os.WriteFile(file, data, 0o600))
	equal(t, "the snapshot that was under way", statusOfSnapshot(t, file), want)
}

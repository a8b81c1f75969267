package takeover

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

func migrateBack(t *testing.T, m *cluster.Member, flags ...string) harness.Output {
	t.Helper()
	return harness.Run(t, "", harness.Subject(t), slices.Concat([]string{"migrate", "back"}, flags, m.Args())...)
}

// hashesBack migrates members back, and returns the hash of each.
func hashesBack(t *testing.T, members []*cluster.Member, flags ...string) (hashes []string) {
	t.Helper()
	for _, m := range members {
		out := migrateBack(t, m, flags...)
		hash := regexp.MustCompile(`(?m)^hash +(\w+)$`).FindStringSubmatch(out.Stdout)
		if out.ExitCode != 0 || hash == nil {
			t.Fatalf("migrating %s back: %+v", m.Name, out)
		}
		hashes = append(hashes, hash[1])
	}
	return hashes
}

func expectBackRefused(t *testing.T, m *cluster.Member, remedy string, flags ...string) {
	t.Helper()
	if out := migrateBack(t, m, flags...); out.ExitCode != 1 || !strings.Contains(out.Stderr, remedy) {
		t.Errorf("got %+v, want a refusal with %q", out, remedy)
	}
}

func startAs(c *harness.Cluster, program string, members ...*cluster.Member) {
	for _, m := range members {
		m.Program = program
	}
	c.Start(members...)
}

// stopLevel stops members once each has read all that was written, and all agree. It kills them, unless they
// are peers that run quorate: one of those may have applied a write that it has yet to sync.
func stopLevel(t *testing.T, members ...*cluster.Member) (last facts) {
	t.Helper()
	for i, m := range members {
		previous := last
		if last = factsOf(t, m); i > 0 && !slices.Equal(previous.shared(), last.shared()) {
			t.Fatalf("under %s, %s has\n%s\nand %s has\n%s", m.Program,
				members[i-1].Name, strings.Join(previous.shared(), "\n"), m.Name, strings.Join(last.shared(), "\n"))
		}
	}
	for _, m := range members {
		if len(members) > 1 && m.Program == harness.Subject(t) {
			harness.Check(t, m.Stop(harness.Context(t)))
		}
	}
	cluster.Kill(members...)
	return last
}

func headerOf(t *testing.T, m *cluster.Member) (header *pb.ResponseHeader) {
	t.Helper()
	harness.Eventually(t, m.Name+" answers a read", func(ctx context.Context) error {
		token, _ := logIn(ctx, m.Conn, "root")
		read, err := pb.NewKVClient(m.Conn).Range(withToken(ctx, token), &pb.RangeRequest{Key: []byte("a")})
		header = read.GetHeader()
		return err
	})
	return header
}

func TestClusterGoesBackToEtcdAndIsTakenOverAgain(t *testing.T) {
	forEveryRelease(t, func(t *testing.T, release string, etcd harness.Option) {
		c := harness.New(t, map[string]int{"3.4": 1, "3.5": 3, "3.6": 1, "3.7": 3}[release], etcd)
		if release >= "3.6" {
			separateWALs(t, c)
		}
		c.Start(c.Members...)
		last := c.Members[len(c.Members)-1]
		program, s := last.Program, newScribe(t, last)
		s.anyReads = release >= "3.7"
		s.write(20)
		stopLevel(t, c.Members...)
		expectBackRefused(t, last, "still etcd's")

		startAs(c, harness.Subject(t), c.Members...)
		s.alarm(t.Context(), pb.AlarmRequest_DEACTIVATE, pb.AlarmType_NOSPACE)
		s.enableAuth()
		s.write(60)
		s.alarm(t.Context(), pb.AlarmRequest_ACTIVATE, pb.AlarmType_NOSPACE)
		expectBackRefused(t, last, "stop the member first")
		before, want := headerOf(t, last), stopLevel(t, c.Members...)

		hashes := hashesBack(t, c.Members)
		if len(slices.Compact(slices.Clone(hashes))) != 1 {
			t.Fatalf("the hashes of equal members are %q", hashes)
		}
		for i := range want.store {
			want.store[i] = strings.Replace(want.store[i], fmt.Sprintf("%x", before.ClusterId), hashes[0], 1)
		}
		startAs(c, program, c.Members...)
		for _, m := range c.Members {
			if after := headerOf(t, m); after.RaftTerm <= before.RaftTerm || fmt.Sprintf("%x", after.ClusterId) != hashes[0] {
				t.Errorf("quorate's last header was %v, the hash is %s, and etcd's header is %v", before, hashes[0], after)
			}
		}
		got := factsOf(t, last)
		expectSameFacts(t, "what etcd serves", slices.Concat(want.store, want.members), slices.Concat(got.store, got.members))

		s.write(40)
		s.settle(release, c.Members...)
		before, want = headerOf(t, last), stopLevel(t, c.Members...)
		expectBackRefused(t, last, "its writes would be lost", "--undo")
		startAs(c, harness.Subject(t), c.Members...)
		got = factsOf(t, last)
		expectSameFacts(t, "the second takeover", slices.Concat(got.store, got.members), slices.Concat(want.store, want.members))
		if after := headerOf(t, last); after.RaftTerm <= before.RaftTerm {
			t.Errorf("the term went from %d to %d", before.RaftTerm, after.RaftTerm)
		}
	})
}

func TestMemberThatIsBehindIsRefusedByEtcdUntilItHasCaughtUp(t *testing.T) {
	harness.QuorateOnly(t, "the command is quorate's")
	t.Parallel()
	c := harness.Start(t, 3, releaseOption(t, programs.Etcd37), func(_ testing.TB, c *cluster.Config) { c.Program = harness.Subject(t) })
	first, behind, etcd := c.Members[0], c.Members[2], harness.Must(programs.Etcd())(t)
	stopLevel(t, behind)
	harness.Eventually(t, "a put succeeds", func(ctx context.Context) error {
		_, err := first.Client.Put(ctx, "a", "missed by one")
		return err
	})
	stopLevel(t, c.Members[:2]...)

	previewed, hashes := hashesBack(t, c.Members, "--dry-run"), hashesBack(t, c.Members)
	if hashes[0] != hashes[1] || hashes[0] == hashes[2] || !slices.Equal(previewed, hashes) || !slices.Equal(hashesBack(t, c.Members), hashes) {
		t.Fatalf("with the last member behind, the hashes are %q, and were previewed as %q", hashes, previewed)
	}
	// With one of the others, it is no majority.
	for _, m := range []*cluster.Member{first, behind} {
		m.Program = etcd
		harness.Check(t, m.Launch())
	}
	harness.Eventually(t, "etcd refuses its peer", func(context.Context) error {
		if !strings.Contains(behind.Log(), "cluster ID mismatch") {
			return fmt.Errorf("its log ends with %s", behind.LogTail(1))
		}
		return nil
	})
	expectBackRefused(t, behind, "stop that process first", "--undo")
	cluster.Kill(first, behind)

	for _, m := range c.Members {
		if out := migrateBack(t, m, "--undo"); out.ExitCode != 0 {
			t.Fatalf("undoing %s: %+v", m.Name, out)
		}
	}
	startAs(c, harness.Subject(t), c.Members...)
	stopLevel(t, c.Members...)
	if again := hashesBack(t, c.Members); !slices.Equal(again, slices.Repeat(hashes[:1], 3)) {
		t.Fatalf("once all have caught up, the hashes are %q, want %s", again, hashes[0])
	}
	startAs(c, etcd, c.Members...)
	if read := harness.Must(behind.Client.Get(harness.Context(t), "a"))(t); read.Count != 1 {
		t.Errorf("the member that was behind reads %v", read)
	}
}

// A member that joins later gets etcd's first snapshot, so that must be one that etcd can send.
func TestLearnersAndRemovalsGoBackAndEtcdGrows(t *testing.T) {
	forEveryRelease(t, func(t *testing.T, release string, etcd harness.Option) {
		if release == "3.4" || release == "3.6" {
			return // Each reads its members as the next release does.
		}
		c := harness.New(t, 1, etcd)
		first, ctx := c.Members[0], harness.Context(t)
		program := first.Program
		startAs(c, harness.Subject(t), first)
		harness.Must(first.Client.Put(ctx, "a", "from quorate"))(t)
		removed := harness.Must(first.Client.MemberAddAsLearner(ctx, []string{"http://127.0.0.1:1"}))(t).Member.ID
		harness.Must(first.Client.MemberRemove(ctx, removed))(t)
		learner := harness.Must(c.NewMember())(t)
		learner.Flags = append(learner.Flags, "--initial-cluster-state=existing")
		id := harness.Must(first.Client.MemberAddAsLearner(ctx, []string{learner.PeerURL}))(t).Member.ID
		want := stopLevel(t, first)

		hashesBack(t, c.Members[:1])
		startAs(c, program, first)
		expectSameFacts(t, "the members", want.members, factsOf(t, first).members)
		learner.Program = program
		harness.Check(t, learner.Launch())
		harness.Eventually(t, "the learner is promoted", func(ctx context.Context) error {
			if _, err := first.Client.MemberPromote(ctx, id); !errors.Is(err, rpctypes.ErrMemberNotLearner) {
				return err
			}
			return nil // An attempt that timed out has promoted it.
		})
		harness.Check(t, learner.WaitReady(ctx))
		if read := harness.Must(learner.Client.Get(ctx, "a"))(t); read.Count != 1 {
			t.Errorf("the new member reads %v", read)
		}
	})
}

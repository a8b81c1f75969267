package integration

import (
	"archive/zip"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// firstRelease skips the test where that release cannot be built.
func firstRelease(t *testing.T) string {
	harness.QuorateOnly(t, "it is about quorate's releases")
	program, err := programs.Level1()
	if errors.Is(err, programs.ErrNoHistory) {
		t.Skip(err)
	}
	return harness.Must(program, err)(t)
}

func running(program string) harness.Option {
	return func(_ testing.TB, c *cluster.Config) { c.Program = program }
}

func expectStatus(t *testing.T, m *cluster.Member, parts ...string) {
	t.Helper()
	harness.Eventually(t, fmt.Sprintf("the status shows %q", parts), func(context.Context) error {
		out := harness.Run(t, "", harness.Subject(t), "status", "--endpoints="+m.ClientURL)
		for _, part := range parts {
			if !strings.Contains(out.Stdout, part) {
				return fmt.Errorf("%+v", out)
			}
		}
		return nil
	})
}

// moveLeader tries again, since a member of the first release may stand against the successor.
func moveLeader(t *testing.T, c *harness.Cluster, to *cluster.Member) {
	t.Helper()
	harness.Eventually(t, to.Name+" leads", func(ctx context.Context) error {
		return errorOf(c.Leader().Client.MoveLeader(ctx, memberID(t, to)))
	})
}

func TestRollingUpgradeFailsNoRequest(t *testing.T) {
	t.Parallel()
	old := firstRelease(t)
	c := harness.Start(t, 3, running(old), harness.Flags("--strict-reconfig-check=false"))
	compacted := at(t, c.Members[0]).writePast("")
	harness.Must(c.Members[0].Client.Grant(harness.Context(t), 600))(t)
	harness.Must(c.Members[0].Client.UserAddWithOptions(harness.Context(t), "user", "", &clientv3.UserAddOptions{NoPassword: true}))(t)
	load := map[*cluster.Member]*traffic{}
	for _, m := range c.Members {
		load[m] = sendTraffic(t, m)
	}
	everywhere := sendTrafficOver(t, c.Client().ActiveConnection(), "any member")
	for i, m := range c.Members {
		load[m].expectAt(m)
		harness.Check(t, m.Stop(harness.Context(t)))
		m.Program, m.Flags = harness.Subject(t), append(m.Flags, "--corrupt-check-time=200ms")
		c.Start(m)
		load[m] = sendTraffic(t, m)
		for _, leader := range []*cluster.Member{m, c.Members[2]} { // Each release leads the other.
			moveLeader(t, c, leader)
			for _, tr := range load {
				tr.advance()
			}
			if leader == m { // The releases have equal hashes, and in the end so have the stores that they wrote.
				awaitMore(t, allAgree, m)
			}
		}
		if i == 1 {
			expectStatus(t, m, "level    1, until a newer release has run on m3", "0.1 (level 1)", "(level 2)")
		}
	}
	expectStatus(t, c.Members[0], "level    2\n")
	everywhere.expectAt(c.Members[0])
	for _, tr := range load {
		tr.expectAt(c.Members[0])
	}
	for _, m := range c.Members[1:] {
		equal(t, "the keys of "+m.Name, at(t, m).read("", prefixAt(compacted)...), at(t, c.Members[0]).read("", prefixAt(compacted)...))
	}

	c.Members[0].Kill()
	c.Members[0].Program = old
	expectNoStart(t, c.Members[0], "left untouched")
	c.Members[0].Program = harness.Subject(t)
	c.Start(c.Members[0])
	late := announce(t, c, c.Members[1], "--learner")
	expectNoStart(t, late, "the cluster is at level 2")
}

func TestReleasesElectCatchUpAndSendSnapshotsToEachOther(t *testing.T) {
	t.Parallel()
	old, current := firstRelease(t), harness.Subject(t)
	c := harness.New(t, 3, running(old), harness.TLS, harness.Flags("--strict-reconfig-check=false"))
	c.Members[0].Program = current
	c.Start(c.Members...)
	for i, giver := range c.Members[:2] {
		taker := c.Members[1-i]
		moveLeader(t, c, taker)
		taker.Kill()
		putEventually(t, giver, "written without "+taker.Name, "v")
		moveLeader(t, c, giver)
		c.Start(taker)
		equal(t, "what "+taker.Name+" missed", at(t, taker).get("written without "+taker.Name).Count, 1)
	}
	want := at(t, c.Members[0]).read("", prefixAt(0)...)
	for i, program := range []string{old, current} {
		giver := c.Members[i]
		harness.Eventually(t, giver.Name+" has sent a snapshot", func(context.Context) error {
			moveLeader(t, c, giver)
			joiner := announce(t, c, giver, "--learner")
			joiner.Program = program
			startLearner(t, joiner)
			equal(t, "the keys of "+joiner.Name, at(t, joiner).read("", append(prefixAt(0), clientv3.WithSerializable())...), want)
			id := memberID(t, joiner)
			joiner.Kill()
			harness.Must(giver.Client.MemberRemove(harness.Context(t), id))(t)
			if !strings.Contains(giver.Log(), "sending a snapshot") {
				return errors.New("another member has")
			}
			return nil
		})
	}
}

// The unit tests of package consensus end a migration after each of its steps.
func TestFormat1FolderSurvivesKillsDuringItsMigration(t *testing.T) {
	t.Parallel()
	old := firstRelease(t)
	want := strings.Split(strings.TrimSpace(string(harness.Must(os.ReadFile(fixtureContent("1")))(t))), "\n")
	archive := harness.Must(zip.OpenReader(fixtureFolder("1")))(t)
	defer archive.Close()
	for _, sign := range []string{"member/quorate", "member/snap", "member/snap/db", "member/quorate/store", "member/wal", "member/quorate/peers.json", "member/quorate/identity.json"} {
		c, m := fixtureCluster(t)
		harness.Check(t, os.CopyFS(m.DataDir, archive))
		harness.Check(t, m.Launch())
		for began := time.Now(); time.Since(began) < harness.Patience; time.Sleep(20 * time.Microsecond) {
			if _, err := os.Stat(filepath.Join(m.DataDir, sign)); err == nil {
				break
			}
		}
		m.Kill()

		m.Program = old
		if cluster.Start(harness.Context(t), m) == nil {
			equal(t, "what the old release serves once "+sign+" exists", at(t, m).dump(fixtureCompacted), want)
			m.Kill()
		} else {
			expectEnd(t, m, 1, "left untouched")
		}
		m.Program = harness.Subject(t)
		c.Start(m)
		equal(t, "the content after a kill once "+sign+" exists", at(t, m).dump(fixtureCompacted), want)
		m.Kill()
	}
}

func prefixAt(revision int64) []clientv3.OpOption {
	return []clientv3.OpOption{clientv3.WithPrefix(), clientv3.WithRev(revision)}
}

package integration

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

func startRepairable(t *testing.T, size int, options ...harness.Option) *harness.Cluster {
	t.Parallel()
	harness.QuorateOnly(t, "etcd takes back no member that has lost its past")
	c := harness.Start(t, size, options...)
	at(t, c.Members[0]).put("k", "v")
	for _, m := range c.Members {
		awaitStatus(t, m, "level    2")
	}
	return c
}

func wipe(t *testing.T, members ...*cluster.Member) {
	cluster.Kill(members...)
	for _, m := range members {
		harness.Check(t, os.RemoveAll(m.DataDir))
	}
}

func awaitStatus(t *testing.T, m *cluster.Member, want string) {
	t.Helper()
	harness.Eventually(t, "the status says "+want, func(context.Context) error {
		if out := harness.Run(t, "", harness.Subject(t), "status", "--endpoints="+m.ClientURL); !strings.Contains(out.Stdout, want) {
			return fmt.Errorf("got %+v", out)
		}
		return nil
	})
}

func expectServesNothing(t *testing.T, m *cluster.Member) {
	t.Helper()
	ctx, cancel := context.WithTimeout(harness.Context(t), 300*time.Millisecond)
	defer cancel()
	if r, err := pb.NewKVClient(m.Conn).Range(ctx, &pb.RangeRequest{Key: []byte("k"), Serializable: true}); err == nil {
		t.Errorf("%s served %v", m.Name, r)
	}
}

func TestEachMemberIsWipedInTurnAndComesBack(t *testing.T) {
	c := startRepairable(t, 3)
	load := map[*cluster.Member]*traffic{}
	for _, m := range c.Members {
		load[m] = sendTraffic(t, m)
	}
	// A follower, the leader, the third if that is left, and the first again.
	first, fresh := c.Follower(), slices.Clone(c.Members)
	var ended []*traffic
	repairs := 0
	repair := func(m *cluster.Member) {
		id := memberID(t, m)
		load[m].stop()
		wipe(t, m)
		m.Flags = []string{"--initial-cluster-state=" + []string{"new", "existing"}[repairs%2]}
		c.Start(m)
		equal(t, "the member's ID", memberID(t, m), id)
		ended, repairs = append(ended, load[m]), repairs+1
		load[m] = sendTraffic(t, m)
		fresh = slices.DeleteFunc(fresh, func(other *cluster.Member) bool { return other == m })
	}
	repair(first)
	repair(c.Leader())
	for len(fresh) > 0 {
		repair(fresh[0])
	}
	repair(first)
	for _, m := range c.Members {
		load[m].advance()
		load[m].stop()
		ended = append(ended, load[m])
	}
	c.Restart(c.Members...)
	for _, tr := range ended {
		tr.expectAt(first)
	}
	equal(t, "the first key", at(t, first).read("k"), "k=v")
	expectEqualHashes(t, c.Members...)
	awaitStatus(t, first, fmt.Sprintf("lost its past, and came back in epoch %d.", 2+repairs))
	page := harness.Must(http.Get(first.ClientURL + "/metrics"))(t)
	defer page.Body.Close()
	equal(t, "the repairs are counted", strings.Contains(string(harness.Must(io.ReadAll(page.Body))(t)), fmt.Sprintln("\nquorate_member_repairs_total", repairs)), true)
}

func TestTwoWipedMembersOfThreeWaitAndSayWhy(t *testing.T) {
	c := startRepairable(t, 3)
	survivor, wiped := c.Members[0], c.Members[1:]
	wipe(t, wiped...)
	for _, m := range wiped {
		harness.Check(t, m.Launch())
	}
	for _, m := range wiped {
		for _, reason := range []string{"it reaches no quorum", "it has lost its past too"} {
			awaitStatus(t, m, reason)
			equal(t, "the log says "+reason, strings.Contains(m.Log(), reason), true)
		}
		expectServesNothing(t, m)
	}
	awaitStatus(t, survivor, "Votes are missing from m2")

	survivor.Flags = []string{"--force-new-cluster"}
	c.Restart(survivor)
	equal(t, "the key", at(t, survivor).read("k"), "k=v")
}

func TestWipedMemberThatStartsFirstComesBackWithItsPeers(t *testing.T) {
	c := startRepairable(t, 3)
	cluster.Kill(c.Members...)
	m := c.Members[0]
	wipe(t, m)
	harness.Check(t, m.Launch())
	awaitStatus(t, m, "Nothing is being decided")
	c.Start(c.Others(m)...)
	harness.Check(t, m.WaitReady(harness.Context(t)))
	c.Members[1].Kill()
	putEventually(t, m, "needed", "for a quorum")
	equal(t, "the key", at(t, m).read("k"), "k=v")
}

func TestWipedMemberThatStartsFirstFindsItsForcedCluster(t *testing.T) {
	c := startRepairable(t, 3)
	founder, m := c.Members[0], c.Members[1]
	cluster.Kill(c.Members...)
	founder.Flags = []string{"--force-new-cluster"}
	c.Start(founder)
	founder.Flags = nil
	for i, other := range c.Others(founder) {
		wipe(t, other)
		harness.Eventually(t, "it is added again", func(ctx context.Context) error {
			return errorOf(founder.Client.MemberAdd(ctx, []string{other.PeerURL}))
		})
		other.Flags = []string{"--initial-cluster-state=existing"}
		c.Start(other)
		at(t, other).put("added", fmt.Sprint(i))
	}
	id := memberID(t, m)

	cluster.Kill(c.Members...)
	wipe(t, m)
	m.Flags = nil
	harness.Check(t, m.Launch())
	awaitStatus(t, m, "Nothing is being decided")
	c.Start(c.Others(m)...)
	harness.Check(t, m.WaitReady(harness.Context(t)))
	equal(t, "the member's ID", memberID(t, m), id)
	equal(t, "the key", at(t, m).read("k"), "k=v")
}

func TestReplacedFolderIsRefusedForGood(t *testing.T) {
	c := startRepairable(t, 3)
	m, aside := c.Members[0], filepath.Join(t.TempDir(), "aside")
	m.Kill()
	harness.Check(t, os.Rename(m.DataDir, aside))
	c.Start(m)
	for _, other := range c.Others(m) {
		at(t, other).revision()
	}
	wipe(t, m)
	harness.Check(t, os.Rename(aside, m.DataDir))
	for _, reason := range []string{"refused for good", "knows this member by another data folder"} {
		harness.Check(t, m.Launch())
		expectEnd(t, m, 1, reason)
	}
}

func TestTwoHistoriesStayApart(t *testing.T) {
	c := startRepairable(t, 3)
	m, aside := c.Members[0], filepath.Join(t.TempDir(), "aside")
	wipe(t, m) // A folder that an epoch has named would pass, but for its history.
	c.Start(m)
	cluster.Kill(c.Members...)
	harness.Check(t, os.Rename(m.DataDir, aside))
	wipe(t, c.Members...)
	c.Start(c.Members...)
	for _, each := range c.Members {
		awaitStatus(t, each, "level    2")
	}
	wipe(t, m)
	harness.Check(t, os.Rename(aside, m.DataDir))
	harness.Check(t, m.Launch())
	expectEnd(t, m, 1, "founded or restored twice")
	putEventually(t, c.Members[1], "second", "history")
	equal(t, "the first history's key", at(t, c.Members[1]).read("k"), "")
}

func journalsOf(t *testing.T, m *cluster.Member) []string {
	return harness.Must(filepath.Glob(filepath.Join(m.DataDir, "member", "wal", "journal-*")))(t)
}

func TestDamagedJournalOrIdentityIsReplaced(t *testing.T) {
	c := startRepairable(t, 3)
	m := c.Members[0]
	for _, fault := range ownFaults {
		if fault.pattern == "lock" {
			continue
		}
		t.Log(fault.name)
		at(t, m).put("last", fault.name)
		harness.Check(t, m.Stop(harness.Context(t)))
		before := journalsOf(t, m)
		fault.strike(t, m)
		c.Start(m)
		equal(t, "the key", at(t, m).read("last"), "last="+fault.name)
		harness.Eventually(t, "a new journal is the only one", func(context.Context) error {
			if now := journalsOf(t, m); len(now) != 1 || now[0] == before[0] {
				return fmt.Errorf("there are %v", now)
			}
			return nil
		})
	}
	c.Restart(m)
	c.Members[1].Kill()
	putEventually(t, m, "needed", "for a quorum")
}

func TestJournalsThatWereOutOfReachAreUsedAgain(t *testing.T) {
	c := startRepairable(t, 3)
	cluster.Kill(c.Members...)
	var journals []string
	for _, m := range c.Members {
		journal := journalsOf(t, m)[0]
		journals = append(journals, journal)
		harness.Check(t, os.Rename(journal, m.DataDir+".unmounted"))
		harness.Check(t, m.Launch())
	}
	for _, m := range c.Members {
		awaitStatus(t, m, "it has lost its past too")
	}
	expectServesNothing(t, c.Members[0])
	cluster.Kill(c.Members...)
	for i, m := range c.Members {
		harness.Check(t, os.Rename(m.DataDir+".unmounted", journals[i]))
	}
	c.Start(c.Members...)
	equal(t, "the key", at(t, c.Members[0]).read("k"), "k=v")
}

func TestDamagedJournalStopsAMemberOfTwo(t *testing.T) {
	m := startRepairable(t, 2).Members[0]
	m.Kill()
	ownFaults[0].strike(t, m)
	harness.Check(t, m.Launch())
	expectLastLine(t, m, ownFaults[0].named, "remove it from the cluster")
}

func TestAWrongWALFolderCostsNoJournal(t *testing.T) {
	c := startRepairable(t, 3)
	m, other := c.Members[0], journalsOf(t, c.Members[1])[0]
	unmounted := filepath.Join(t.TempDir(), "wal")
	harness.Check(t, os.Symlink(filepath.Join(t.TempDir(), "no", "disk"), unmounted))
	m.Flags = []string{"--wal-dir=" + t.TempDir()}
	c.Restart(m)
	m.Kill()
	right := m.Flags
	for wrong, reason := range map[string]string{filepath.Dir(other): "may be another member's journal", unmounted: "no journal can be made"} {
		m.Flags = []string{"--wal-dir=" + wrong}
		harness.Check(t, m.Launch())
		expectEnd(t, m, 1, reason)
	}
	m.Flags = right
	c.Start(m)
	awaitStatus(t, m, "epoch    2")
	harness.Must(os.Stat(other))(t)
}

func TestWipedFoundersAreStoppedByAMemberThatTheyForgot(t *testing.T) {
	c := startRepairable(t, 2, harness.Flags("--strict-reconfig-check=false"))
	a, b := c.Members[0], c.Members[1]
	later := announce(t, c, a)
	c.Start(later)
	later.Kill()
	wipe(t, a, b)
	for _, m := range []*cluster.Member{a, b} {
		m.Flags = []string{fmt.Sprintf("--initial-cluster=%s=%s,%s=%s", a.Name, a.PeerURL, b.Name, b.PeerURL)}
	}
	c.Start(a, b)
	awaitStatus(t, a, "level    2")
	awaitStatus(t, b, "level    2")
	harness.Check(t, later.Launch())
	expectEnd(t, a, 1, "from before its data was lost")
	expectEnd(t, b, 1, "from before its data was lost")
}

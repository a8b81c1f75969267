package takeover

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// launchQuorate starts stopped members as quorate, with the flags and folders that they have.
func launchQuorate(t *testing.T, members ...*cluster.Member) {
	t.Helper()
	for _, m := range members {
		m.Program = harness.Subject(t)
		harness.Check(t, m.Launch())
	}
}

func statusOf(t *testing.T, c *harness.Cluster, m *cluster.Member) string {
	args := []string{"status", "--endpoints=" + m.ClientURL}
	if c.Authority != nil {
		args = append(args, "--cacert="+c.Authority.CertFile, "--cert="+c.ClientPair.CertFile, "--key="+c.ClientPair.KeyFile)
	}
	out := harness.Run(t, "", harness.Subject(t), args...)
	return out.Stdout + out.Stderr
}

func awaitStatus(t *testing.T, c *harness.Cluster, m *cluster.Member, parts ...string) {
	t.Helper()
	harness.Eventually(t, fmt.Sprintf("the status of %s shows %q", m.Name, parts), func(context.Context) error {
		status := strings.Join(strings.Fields(statusOf(t, c, m)), " ")
		if slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(status, part) }) {
			return fmt.Errorf("it is %s", status)
		}
		return nil
	})
}

// awaitServing waits until members serve as quorate. They may answer before that, through etcd.
func awaitServing(t *testing.T, members ...*cluster.Member) {
	t.Helper()
	for _, m := range members {
		harness.Eventually(t, m.Name+" has taken over", func(context.Context) error {
			log := m.Log()
			if m.Process().Ended() {
				t.Fatalf("%s has ended: %s", m.Name, m.LogTail(1))
			}
			if _, since, _ := strings.Cut(log, `"msg":"started"`); !strings.Contains(since, `"msg":"ready to serve client requests"`) {
				return fmt.Errorf("its log ends with %s", m.LogTail(1))
			}
			return nil
		})
	}
}

func separateWALs(t *testing.T, c *harness.Cluster) {
	for _, m := range c.Members {
		m.Flags = append(m.Flags, "--wal-dir="+filepath.Join(t.TempDir(), "wal"))
	}
}

func progressOf(t *testing.T, m *cluster.Member) (term, index uint64) {
	t.Helper()
	harness.Eventually(t, m.Name+" gives its status", func(ctx context.Context) error {
		token, _ := logIn(ctx, m.Conn, "root")
		status, err := m.Status(withToken(ctx, token))
		term, index = status.GetRaftTerm(), status.GetRaftIndex()
		return err
	})
	return term, index
}

func expectEtcdRefuses(t *testing.T, m *cluster.Member, etcd string) {
	t.Helper()
	if out := harness.Run(t, "", etcd, m.Args()...); out.ExitCode == 0 || !strings.Contains(out.Stderr, "invalid database") {
		t.Errorf("etcd on the folder of %s: %+v", m.Name, out)
	}
}

// A swapCase is a cluster of etcd that is stopped as a whole.
type swapCase struct {
	size                               int
	tls, auth, walDir, killed          bool
	behind, late, gone, emptied, stray bool // of its last member
}

func TestAllMembersAreSwappedAtOnce(t *testing.T) {
	cases := map[string][]swapCase{
		"3.4": {{size: 3, killed: true, behind: true}, {size: 1, walDir: true}},
		"3.5": {{size: 3, tls: true, auth: true, late: true}, {size: 2, killed: true}},
		"3.6": {{size: 3, killed: true, walDir: true, gone: true}, {size: 3, emptied: true}, {size: 3, gone: true, stray: true}},
		"3.7": {{size: 5, killed: true, auth: true, behind: true, late: true}},
	}
	forEveryRelease(t, func(t *testing.T, release string, etcd harness.Option) {
		for _, c := range cases[release] {
			name := regexp.MustCompile(` \w+:false|:true|[{}]`).ReplaceAllString(fmt.Sprintf("%+v", c), "")
			t.Run(name, func(t *testing.T) { swapAtOnce(t, release, etcd, c) })
		}
	})
}

func swapAtOnce(t *testing.T, release string, etcd harness.Option, how swapCase) {
	options := []harness.Option{etcd}
	if how.tls {
		options = append(options, harness.TLS)
	}
	c := harness.New(t, how.size, options...)
	if how.walDir {
		separateWALs(t, c)
	}
	c.Start(c.Members...)
	first, last, program := c.Members[0], c.Members[how.size-1], c.Members[0].Program
	s := newScribe(t, first)
	if how.auth {
		s.enableAuth()
	}
	s.write(30)
	running := c.Members
	if how.behind {
		last.Kill()
		running = c.Others(last)
		s.write(30)
	}
	s.settle(release, running...)
	want := factsOf(t, first)
	term, index := progressOf(t, first)
	for _, m := range c.Members {
		if how.killed {
			m.Kill()
		} else {
			harness.Check(t, m.Stop(harness.Context(t)))
		}
	}

	starting := slices.Clone(c.Members)
	if how.late || how.gone {
		starting = c.Others(last)
	}
	s.Shuffle(len(starting), func(i, j int) { starting[i], starting[j] = starting[j], starting[i] })
	if how.stray { // With nobody to ask, it founds a cluster of the same ID.
		harness.Check(t, os.RemoveAll(last.DataDir))
		launchQuorate(t, last)
		awaitStatus(t, c, last, "Nothing is being decided")
		launchQuorate(t, first)
		awaitStatus(t, c, first, "takeover waiting", "m3 (has begun another cluster)")
		launchQuorate(t, c.Members[1])
		starting = c.Members // It gives that up once the others have taken over.
	} else if how.emptied {
		harness.Check(t, os.RemoveAll(last.DataDir))
		launchQuorate(t, first)
		awaitStatus(t, c, first, "takeover waiting")
		launchQuorate(t, last)
		awaitStatus(t, c, last, "takeover empty", "missing: m2 (cannot be reached), m3 (empty)")
		if response := harness.Must(http.Get(last.ClientURL + "/readyz"))(t); response.Body.Close() == nil && response.StatusCode == http.StatusOK {
			t.Error("a member with no data counts as ready")
		}
		launchQuorate(t, c.Members[1])
	} else {
		launchQuorate(t, starting...)
	}
	awaitServing(t, starting...)
	if how.late {
		launchQuorate(t, last)
		awaitServing(t, last)
		starting = c.Members
	}

	got := factsOf(t, first)
	expectSameFacts(t, "the store", got.store, want.store)
	expectSameFacts(t, "the members", got.members, want.members)
	for _, m := range starting {
		expectSameFacts(t, "the store of "+m.Name, factsOf(t, m).shared(), want.shared())
		if newTerm, newIndex := progressOf(t, m); newTerm <= term || newIndex < index {
			t.Errorf("%s went from term %d and index %d to %d and %d", m.Name, term, index, newTerm, newIndex)
		}
	}
	first.Kill()
	expectEtcdRefuses(t, first, program)
	launchQuorate(t, first)
	expectSameFacts(t, "the store after a restart", factsOf(t, first).store, want.store)
}

func TestSwapSurvivesKillsAtAnyStep(t *testing.T) {
	harness.QuorateOnly(t, "it is about the swap")
	t.Parallel()
	random := rand.New(rand.NewPCG(harness.Seed(t), 0))
	c := harness.Start(t, 3, releaseOption(t, programs.Etcd37))
	s := newScribe(t, c.Members[0])
	s.write(20)
	c.Members[2].Kill()
	s.write(20)
	want := factsOf(t, c.Members[0])
	cluster.Kill(c.Members...)

	// Each is a path that a step makes or removes. The member is killed as soon as that shows.
	signs := []string{
		"quorate/takeover/own", "quorate/takeover/record.json", "snap/etcd/db", "wal/etcd/*.wal", "quorate/takeover/*[0-9]*",
		"quorate/store/*", "quorate/peers.json", "quorate/identity.json",
	}
	for round := range *swapRounds {
		onCopies(t, c.Members, func() {
			members := c.Members[round%2:] // With two, the one that is behind has to fetch the state, and the first comes late.
			for _, members := range [][]*cluster.Member{members, c.Others(members...)} {
				launchQuorate(t, members...)
				for i := 0; i < len(signs) && len(members) > 0; i++ {
					m := members[random.IntN(len(members))]
					awaitPath(m, signs[i])
					m.Kill()
					launchQuorate(t, m)
				}
				for _, m := range members {
					harness.Check(t, m.WaitReady(harness.Context(t)))
				}
			}
			expectSameFacts(t, "the store", factsOf(t, c.Members[0]).store, want.store)
		})
	}
}

// awaitPath returns as soon as a member's folder has a path, or an identity.
func awaitPath(m *cluster.Member, pattern string) {
	for began := time.Now(); time.Since(began) < harness.Patience && !m.Process().Ended(); time.Sleep(100 * time.Microsecond) {
		reached, _ := filepath.Glob(filepath.Join(m.DataDir, "member", pattern))
		if _, err := os.Stat(m.StatePath("identity.json")); len(reached) > 0 || err == nil {
			return
		}
	}
}

func TestFolderThatCannotBeTakenOverIsLeftToEtcd(t *testing.T) {
	harness.QuorateOnly(t, "it is about the swap")
	t.Parallel()
	c := harness.Start(t, 1, releaseOption(t, programs.Etcd37))
	m, etcd := c.Members[0], c.Members[0].Program
	for i := range 50 {
		harness.Must(pb.NewKVClient(m.Conn).Put(harness.Context(t), &pb.PutRequest{Key: []byte("key"), Value: fmt.Append(nil, "value ", i)}))(t)
	}
	if out := harness.Run(t, "", harness.Subject(t), "--data-dir="+m.DataDir, "--listen-client-urls=unix://client:1", "--advertise-client-urls=unix://client:1",
		"--listen-peer-urls=unix://peer:1"); !strings.Contains(out.Stderr, "is running in this folder") {
		t.Errorf("beside a running etcd: %+v", out)
	}
	want := factsOf(t, m)
	m.Kill()

	log := harness.Must(os.OpenFile(harness.Must(filepath.Glob(m.DataDir + "/member/wal/*.wal"))(t)[0], os.O_RDWR, 0))(t)
	defer log.Close()
	sound := make([]byte, 6)
	harness.Must(log.ReadAt(sound, 1000))(t)
	harness.Must(log.WriteAt([]byte("damage"), 1000))(t)
	before := contentOf(t, m.DataDir)
	launchQuorate(t, m)
	if code := harness.Must(m.Wait(harness.Context(t)))(t); code != 1 || !strings.Contains(m.LogTail(1), "left untouched") || !strings.Contains(m.LogTail(1), "damaged") {
		t.Errorf("exit code %d after %s", code, m.LogTail(1))
	}
	expectSameFacts(t, "the folder", contentOf(t, m.DataDir), before)
	harness.Must(log.WriteAt(sound, 1000))(t)
	m.Program = etcd
	c.Start(m)
	expectSameFacts(t, "the store", factsOf(t, m).store, want.store)
}

func TestSealedMemberCanBeForcedToGoOnAlone(t *testing.T) {
	harness.QuorateOnly(t, "it is about the swap")
	t.Parallel()
	c := harness.Start(t, 3, releaseOption(t, programs.Etcd37))
	survivor, other := c.Members[0], c.Members[1]
	newScribe(t, survivor).write(20)
	want := factsOf(t, survivor)
	cluster.Kill(c.Members...)

	// The other member ends when it tries to seal. The survivor may have sealed by then, and can choose nothing.
	harness.Check(t, os.MkdirAll(databaseOf(other)+".marker", 0o700))
	launchQuorate(t, other, survivor)
	harness.Must(other.Wait(harness.Context(t)))(t)

	survivor.Kill()
	survivor.Flags = append(survivor.Flags, "--force-new-cluster")
	launchQuorate(t, survivor)
	got := factsOf(t, survivor)
	expectSameFacts(t, "the store", got.store, want.store)
	if len(got.members) != 1 {
		t.Errorf("the members are %q", got.members)
	}
}

func TestFolderOfAFailedFirstStartOfEtcdCountsAsEmpty(t *testing.T) {
	forEveryRelease(t, func(t *testing.T, _ string, etcd harness.Option) {
		c := harness.New(t, 2, etcd)
		m := c.Members[0]
		if out := harness.Run(t, "", m.Program, append(m.Args(), "--initial-cluster-state=existing")...); out.ExitCode == 0 {
			t.Fatalf("etcd joined a cluster that does not run: %+v", out)
		}
		harness.Must(os.Stat(databaseOf(m)))(t)
		launchQuorate(t, c.Members...)
		awaitServing(t, c.Members...)
	})
}

package integration

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// A product is a server, and the program whose `snapshot restore` makes its data folders.
type product struct{ server, restorer string }

func quorateProduct(t *testing.T) product {
	harness.QuorateOnly(t, "etcd is at the other end")
	path := harness.Subject(t)
	return product{path, path}
}

func currentEtcd(t *testing.T) product {
	return product{harness.Must(programs.Etcd())(t), harness.Must(programs.Etcdutl())(t)}
}

// debianEtcd is 3.4 in Debian 12.
func debianEtcd(t *testing.T) product {
	dir := cmp.Or(os.Getenv("QUORATE_TEST_OLD_ETCD_DIR"), "/usr/bin")
	p := product{filepath.Join(dir, "etcd"), filepath.Join(dir, "etcdctl")}
	if errorOf(exec.LookPath(p.server)) != nil || errorOf(exec.LookPath(p.restorer)) != nil {
		lacking(t, "etcd-server etcd-client")
	}
	t.Log(harness.Run(t, "", p.server, "--version").Stdout)
	return p
}

// prepare returns a cluster that has not started. One member alone need not wait long to elect itself.
func (p product) prepare(t *testing.T, size int) *harness.Cluster {
	return harness.New(t, size, func(_ testing.TB, c *cluster.Config) {
		if c.Program = p.server; size == 1 {
			c.Flags = []string{"--heartbeat-interval=20", "--election-timeout=200"}
		}
	})
}

// start starts one member with no data.
func (p product) start(t *testing.T) *cluster.Member {
	t.Helper()
	c := p.prepare(t, 1)
	c.Start(c.Members...)
	return c.Members[0]
}

// serve starts one member on a snapshot.
func (p product) serve(t *testing.T, file string, flags ...string) *cluster.Member {
	t.Helper()
	c := p.prepare(t, 1)
	p.restore(t, file, c.Members[0], flags...)
	c.Start(c.Members...)
	return c.Members[0]
}

func (p product) restore(t *testing.T, file string, m *cluster.Member, flags ...string) {
	t.Helper()
	ofMember := slices.DeleteFunc(m.Args(), func(arg string) bool {
		return !strings.HasPrefix(arg, "--name=") && !strings.HasPrefix(arg, "--data-dir=") && !strings.HasPrefix(arg, "--initial-")
	})
	if out := p.tryRestore(t, file, append(ofMember, flags...)...); out.ExitCode != 0 {
		t.Fatalf("%s snapshot restore: %+v", p.restorer, out)
	}
}

func (p product) tryRestore(t *testing.T, file string, flags ...string) harness.Output {
	t.Helper()
	return harness.Run(t, "", p.restorer, append([]string{"snapshot", "restore", file}, flags...)...)
}

// saveSnapshot returns the path of what `etcdctl snapshot save` wrote.
func saveSnapshot(t *testing.T, m *cluster.Member, flags ...string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "snapshot.db")
	if out := harness.Etcdctl(t, "", append(flags, "--endpoints="+m.ClientURL, "snapshot", "save", file)...); out.ExitCode != 0 {
		t.Fatalf("etcdctl snapshot save: %+v", out)
	}
	return file
}

// writePast makes a history with every kind of change on both sides of a compaction, whose revision it returns.
func (s session) writePast(prefix string) int64 {
	s.t.Helper()
	lease, revoked := s.grant(3600), s.grant(3600)
	s.grant(7200)
	var many []clientv3.Op
	for i := range 100 {
		many = append(many, clientv3.OpPut(fmt.Sprintf("%smany/%03d", prefix, i), strings.Repeat("v", 13*i)))
	}
	s.txn(many...)
	s.put(prefix+"twice", "1")
	s.put(prefix+"twice", "2", clientv3.WithLease(lease))
	s.put(prefix+"reborn", "1")
	s.txn(clientv3.OpDelete(prefix+"reborn"), clientv3.OpDelete(prefix+"many/00", clientv3.WithPrefix()))
	compacted := s.put(prefix+"\x00\xff binary", "\x00\xfe")

	s.txn(clientv3.OpPut(prefix+"reborn", "2"), clientv3.OpPut(prefix+"empty", ""), clientv3.OpDelete(prefix+"many/05", clientv3.WithPrefix()))
	s.put(prefix+"large", strings.Repeat("large", 20_000))
	s.put(prefix+"twice", "3")
	s.put(prefix+"held", "1", clientv3.WithLease(lease))
	s.put(prefix+"dropped", "1", clientv3.WithLease(revoked))
	harness.Must(s.client.Revoke(s.ctx, revoked))(s.t)
	harness.Must(s.client.Compact(s.ctx, compacted))(s.t)
	return compacted
}

// dumpWithEvents adds to dump what a watch from the compaction point sees. The newest revision must have an event.
func (s session) dumpWithEvents(compacted int64) []string {
	s.t.Helper()
	lines, newest := s.dump(compacted), s.revision()
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	for response := range s.client.Watch(ctx, "", clientv3.WithPrefix(), clientv3.WithRev(compacted)) {
		harness.Check(s.t, response.Err())
		for _, e := range response.Events {
			lines = append(lines, fmt.Sprintf("%v of %q at %d", e.Type, e.Kv.Key, e.Kv.ModRevision))
		}
		if n := len(response.Events); n > 0 && response.Events[n-1].Kv.ModRevision == newest {
			return lines
		}
	}
	s.t.Fatalf("the watch ended before revision %d", newest)
	return nil
}

// folderState describes everything under a folder, with the time and the checksum of each file.
func folderState(t *testing.T, dir string) (lines []string) {
	t.Helper()
	harness.Check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		var content []byte
		if err == nil && !info.IsDir() {
			content, err = os.ReadFile(path)
		}
		if err == nil {
			lines = append(lines, fmt.Sprintf("%s %v %x", path, info.ModTime(), sha256.Sum256(content)))
		}
		return err
	}))
	return lines
}

// expectNoStart launches a member, which must fail and say why.
func expectNoStart(t *testing.T, m *cluster.Member, why ...string) {
	t.Helper()
	harness.Check(t, m.Launch())
	equal(t, "the exit code", harness.Must(m.Wait(harness.Context(t)))(t), 1)
	for _, want := range why {
		if !strings.Contains(m.LogTail(1), want) {
			t.Errorf("the member ended with %q, which lacks %q", m.LogTail(1), want)
		}
	}
}

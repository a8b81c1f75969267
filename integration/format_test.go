package integration

import (
	"archive/zip"
	"bytes"
	"flag"
	"os"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

var writeFixture = flag.Bool("write-fixture", false, "replace the data folder in testdata with one that this build writes")

const (
	fixtureCompacted = 4
	// currentFormat is the only one whose fixture may be written, and only until it is released.
	currentFormat = "2"
)

func fixtureFolder(format string) string  { return "testdata/format-" + format + ".zip" }
func fixtureContent(format string) string { return "testdata/format-" + format + ".txt" }

// TestFolderOfEachFormatOpensWhole guards the promise that a stored format is. If it
// fails, users' data would not open either: mend the reader, not the fixture.
func TestFolderOfEachFormatOpensWhole(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "the format is quorate's")
	if *writeFixture {
		makeFixture(t)
	}
	for _, format := range []string{"1", currentFormat} {
		t.Run(format, func(t *testing.T) { opensWhole(t, format) })
	}
}

func opensWhole(t *testing.T, format string) {
	want := strings.Split(strings.TrimSpace(string(harness.Must(os.ReadFile(fixtureContent(format)))(t))), "\n")
	archive := harness.Must(zip.OpenReader(fixtureFolder(format)))(t)
	defer archive.Close()

	c, m := fixtureCluster(t)
	harness.Check(t, os.CopyFS(m.DataDir, archive))
	c.Start(m)
	s := at(t, m)
	equal(t, "the folder's content", s.dump(fixtureCompacted), want)

	revision := s.revision()
	harness.Must(s.client.Revoke(s.ctx, 1))(t)
	c.Restart(m)
	equal(t, "the revision after a write and a crash", s.revision(), revision+1)
	equal(t, "the revoked lease's keys", s.read("leased/", clientv3.WithPrefix()), "leased/late=v")
}

// fixtureCluster has the same identity in every run. A member that is alone
// never dials the peer URL that it advertises.
func fixtureCluster(t *testing.T) (*harness.Cluster, *cluster.Member) {
	c := harness.New(t, 1)
	c.Members[0].PeerURL = "http://127.0.0.1:2380"
	return c, c.Members[0]
}

// makeFixture leaves some writes in the store, by flushing it, and some only
// in the journal, by crashing.
func makeFixture(t *testing.T) {
	c, m := fixtureCluster(t)
	s := at(t, m)
	grant := func(id int64) clientv3.OpOption {
		harness.Must(s.leases.LeaseGrant(s.ctx, &pb.LeaseGrantRequest{ID: id, TTL: 3600 * id}))(t)
		return clientv3.WithLease(clientv3.LeaseID(id))
	}

	c.Start(m)
	s.put("a", "compacted")
	s.put("a", "second")
	s.txn(clientv3.OpPut("empty", ""), clientv3.OpPut("\x00\xffé", "\xff\x00"), clientv3.OpPut("reborn", "first"))
	s.put("large", strings.Repeat("0123456789", 10_000))
	s.put("leased/early", "v", grant(1))
	s.put("revoked", "v", grant(2))
	s.txn(clientv3.OpDelete("reborn"))
	harness.Must(s.client.Compact(s.ctx, fixtureCompacted-1, clientv3.WithCompactPhysical()))(t)
	flush(t, m) // It packs a file of values too.
	s.put("after", "the packing")
	flush(t, m)
	harness.Check(t, m.Stop(s.ctx))

	c.Start(m)
	s.put("reborn", "second")
	s.put("leased/late", "v", grant(3))
	harness.Must(s.client.KeepAliveOnce(s.ctx, 1))(t)
	harness.Must(s.client.Revoke(s.ctx, 2))(t)
	s.txn(clientv3.OpPut("a", "third"), clientv3.OpTxn(nil, []clientv3.Op{clientv3.OpPut("nested", "v")}, nil))
	harness.Must(s.client.Delete(s.ctx, "empty"))(t)
	harness.Must(s.client.Compact(s.ctx, fixtureCompacted))(t)
	content := strings.Join(s.dump(fixtureCompacted), "\n") + "\n"
	m.Kill()

	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	harness.Check(t, archive.AddFS(os.DirFS(m.DataDir)))
	harness.Check(t, archive.Close())
	harness.Check(t, os.MkdirAll("testdata", 0o755))
	harness.Check(t, os.WriteFile(fixtureFolder(currentFormat), packed.Bytes(), 0o644))
	harness.Check(t, os.WriteFile(fixtureContent(currentFormat), []byte(content), 0o644))
}

package integration

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

// A damage changes what a file holds. Nil removes the file.
type damage func(content []byte) []byte

func flipMiddle(b []byte) []byte { return flipAt(b, len(b)/2) }
func cutInHalf(b []byte) []byte  { return b[:len(b)/2] }

// flipFirstRecord hits a segment where it is in use.
func flipFirstRecord(b []byte) []byte { return flipAt(b, 96) }

// flipValue hits what no start reads.
func flipValue(b []byte) []byte { return flipAt(b, bytes.Index(b, []byte(bulkValue(7)))) }

func flipAt(b []byte, at int) []byte {
	if 0 <= at && at < len(b) {
		b[at] ^= 4
	}
	return b
}

// A diskFault is a damage to all files that a pattern matches, under <data-dir>/quorate.
type diskFault struct {
	name, pattern string
	damage        damage
	// named must be in the line with which the member stops.
	named string
	// noticed is set if the member cannot do without what was damaged.
	noticed bool
}

var valueFault = diskFault{"value flipped", "store/gen*/*.values", flipValue, ".values", true}

var storeFaults = []diskFault{
	valueFault,
	{"values cut", "store/gen*/*.values", cutInHalf, ".values", true},
	{"values missing", "store/gen*/*.values", nil, ".values", true},
	{"tables flipped", "store/gen*/*.sst", flipMiddle, ".sst", true},
	{"tables cut", "store/gen*/*.sst", cutInHalf, ".sst", true},
	{"tables missing", "store/gen*/*.sst", nil, ".sst", true},
	{"manifest flipped", "store/gen*/MANIFEST-*", flipMiddle, "MANIFEST-", false},
	{"manifest cut", "store/gen*/MANIFEST-*", cutInHalf, "MANIFEST-", false},
	{"manifest missing", "store/gen*/MANIFEST-*", nil, "MANIFEST-", true},
	{"options flipped", "store/gen*/OPTIONS-*", flipMiddle, "OPTIONS", false},
	{"options cut", "store/gen*/OPTIONS-*", cutInHalf, "OPTIONS", false},
	{"options missing", "store/gen*/OPTIONS-*", nil, "OPTIONS", false},
	{"manifest's marker missing", "store/gen*/marker.manifest.*", nil, "marker.manifest", true},
	{"format's marker missing", "store/gen*/marker.format-version.*", nil, "marker.format-version", true},
	{"note of the flush missing", "store/gen*/flushed-*", nil, "flushed-", false},
	{"empty log missing", "store/gen*/*.log", nil, ".log", false},
	{"store's lock missing", "store/gen*/LOCK", nil, "LOCK", false},
	{"store missing", "store", nil, "store", false},
}

// ownFaults are in what no peer can give back.
var ownFaults = []diskFault{
	{"segments flipped", "journal/*.segment", flipFirstRecord, ".segment", true},
	{"segments cut", "journal/*.segment", cutInHalf, ".segment", true},
	{"segments missing", "journal/*.segment", nil, ".segment", true},
	{"journal's marker missing", "journal/*.first", nil, ".first", true},
	{"journal missing", "journal", nil, "journal", true},
	{"identity flipped", "identity.json", flipLastDigit, "identity.json", true},
	{"identity cut", "identity.json", cutInHalf, "identity.json", true},
	{"identity missing", "identity.json", nil, "identity.json", true},
	{"peers flipped", "peers.json", flipLastDigit, "peers.json", true},
	{"peers cut", "peers.json", cutInHalf, "peers.json", true},
	{"peers missing", "peers.json", nil, "peers.json", true},
	{"lock missing", "lock", nil, "lock", false},
}

// flipLastDigit hits a value of a JSON file, and not its layout.
func flipLastDigit(b []byte) []byte { return flipAt(b, bytes.LastIndexAny(b, "0123")) }

func (f diskFault) strike(t *testing.T, m *cluster.Member) {
	t.Helper()
	paths := harness.Must(filepath.Glob(m.StatePath(f.pattern)))(t)
	if len(paths) == 0 {
		t.Fatalf("no file matches %s", f.pattern)
	}
	for _, path := range paths {
		if f.damage == nil {
			harness.Check(t, os.RemoveAll(path))
		} else {
			harness.Check(t, os.WriteFile(path, f.damage(harness.Must(os.ReadFile(path))(t)), 0o600))
		}
	}
}

func bulkValue(i int) string { return strings.Repeat(fmt.Sprintf("value %02d", i), 8<<10) }

// fillAndFlush writes more than the journal's first segment holds, so that the data is in the
// stores alone. It returns what contentsAt must give from then on.
func fillAndFlush(t *testing.T, members ...*cluster.Member) string {
	s := at(t, members[0])
	for i := range 20 {
		s.put(fmt.Sprint("k", i%15), bulkValue(i))
	}
	flush(t, members...)
	s.put("in", "the journal")
	return harness.Must(contentsAt(s.ctx, members[0]))(t)
}

// flush leaves each member's store on disk, with no less than the one before it has.
func flush(t *testing.T, members ...*cluster.Member) {
	for _, m := range members {
		at(t, m).revision()
		harness.Must(maintenanceAt(m).Defragment(harness.Context(t), &pb.DefragmentRequest{}))(t)
	}
}

// contentsAt sums up the keys that a member serves, now and before any was overwritten.
func contentsAt(ctx context.Context, m *cluster.Member) (contents string, err error) {
	for _, revision := range []int64{0, 16} {
		r, err := pb.NewKVClient(m.Conn).Range(ctx, &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}, Revision: revision})
		if err != nil {
			return "", err
		}
		for _, kv := range r.Kvs {
			contents += fmt.Sprintf("%s@%d/%d=%.4x ", kv.Key, kv.ModRevision, r.Header.Revision, sha256.Sum256(kv.Value))
		}
	}
	return contents, nil
}

// servesRightOrEnds launches a member, and reports whether it came to serve.
func servesRightOrEnds(t *testing.T, m *cluster.Member, want string) (served bool) {
	t.Helper()
	harness.Check(t, m.Launch())
	harness.Eventually(t, m.Name+" serves or ends", func(ctx context.Context) error {
		if m.Process().Ended() {
			return nil
		}
		got, err := contentsAt(ctx, m)
		if served = err == nil; served {
			equal(t, "the data", got, want)
		}
		return err
	})
	return served
}

func awaitLine(t *testing.T, m *cluster.Member, text string) {
	t.Helper()
	harness.Eventually(t, m.Name+" logs "+text, func(context.Context) error {
		if !strings.Contains(m.Log(), text) {
			return fmt.Errorf("its last lines are %s", m.LogTail(5))
		}
		return nil
	})
}

// awaitContents waits until a member's process, which must not end, serves what it should.
func awaitContents(t *testing.T, m *cluster.Member, want string) {
	t.Helper()
	harness.Eventually(t, m.Name+" serves", func(ctx context.Context) error {
		if m.Process().Ended() {
			t.Fatal("it has ended:", m.LogTail(1))
		}
		got, err := contentsAt(ctx, m)
		if err == nil {
			equal(t, "the data", got, want)
		}
		return err
	})
}

// expectLastLine waits for a member to end by itself, with a line that names a file and a remedy.
func expectLastLine(t *testing.T, m *cluster.Member, file, remedy string) {
	t.Helper()
	equal(t, "the exit code", harness.Must(m.Wait(harness.Context(t)))(t), 1)
	line := m.LogTail(1)
	t.Log(line)
	if !strings.HasPrefix(line, "quorate: ") || !strings.Contains(line, m.DataDir) ||
		!strings.Contains(strings.ReplaceAll(line, m.DataDir, ""), file) || !regexp.MustCompile(remedy).MatchString(line) {
		t.Errorf("the last line does not name %s and the remedy %q", file, remedy)
	}
}

// halt is Kill for a member that may have met damage and ended just now.
func halt(t *testing.T, m *cluster.Member) {
	if p := m.Process(); p != nil {
		p.Kill()
		harness.Must(m.Wait(harness.Context(t)))(t)
	}
}

// awaitOneFile waits until a pattern matches just one file in a member's store.
func awaitOneFile(t *testing.T, m *cluster.Member, pattern string) {
	t.Helper()
	harness.Eventually(t, "one file matches "+pattern, func(context.Context) error {
		if found := harness.Must(filepath.Glob(m.StatePath("store/" + pattern)))(t); len(found) != 1 {
			return fmt.Errorf("there are %v", found)
		}
		return nil
	})
}

func TestSoleMemberWithADamagedFileStopsOrServesTheRightData(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it damages quorate's files")
	m := harness.Start(t, 1).Members[0]
	want, sound := fillAndFlush(t, m), filepath.Join(t.TempDir(), "sound")
	harness.Check(t, m.Stop(harness.Context(t)))
	harness.Check(t, os.Rename(m.DataDir, sound))
	for _, fault := range slices.Concat(storeFaults, ownFaults) {
		t.Run(fault.name, func(t *testing.T) {
			defer halt(t, m)
			harness.Check(t, os.RemoveAll(m.DataDir))
			harness.Check(t, os.CopyFS(m.DataDir, os.DirFS(sound)))
			fault.strike(t, m)
			if servesRightOrEnds(t, m, want) {
				equal(t, "the damage was missed", fault.noticed, false)
				return
			}
			const remedy = "restore a backup|member remove|remove it from the cluster"
			expectLastLine(t, m, fault.named, remedy)
			if !servesRightOrEnds(t, m, want) { // The first start has left what the second needs to refuse.
				expectLastLine(t, m, fault.named, remedy)
			}
		})
	}
}

func TestDamagedStoreIsRepairedFromPeers(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it damages quorate's files")
	c := harness.Start(t, 3)
	want, m := fillAndFlush(t, c.Members...), c.Follower()
	for _, fault := range storeFaults {
		if t.Failed() { // Each fault needs the last one repaired.
			return
		}
		t.Run(fault.name, func(t *testing.T) {
			at(t, m).txn(clientv3.OpDelete("missing")) // It gives the flush a slot to note.
			flush(t, m)
			awaitOneFile(t, m, "gen*/flushed-*")
			halt(t, m)
			fault.strike(t, m)
			before := len(m.Log())
			if !servesRightOrEnds(t, m, want) {
				t.Fatal("it did not repair the store:", m.LogTail(1))
			}
			if fault.noticed && !strings.Contains(m.Log()[before:], "setting it aside") {
				t.Error("the damage was missed")
			}
			awaitOneFile(t, m, "*") // The damaged store is deleted.
		})
	}
	expectEqualHashes(t, c.Members...)
}

func TestMemberUnderRepairKeepsItsVotes(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it damages quorate's files")
	c := harness.Start(t, 3)
	damaged, behind, gone := c.Members[0], c.Members[1], c.Members[2]
	fillAndFlush(t, damaged, behind)
	behind.Kill()
	putEventually(t, damaged, "voted", "by two")
	cluster.Kill(damaged, gone)
	diskFault{pattern: "store/gen*/*.sst"}.strike(t, damaged)
	c.Start(damaged, behind)
	equal(t, "the key that one journal held", at(t, behind).read("voted"), "voted=by two")
	expectEqualHashes(t, damaged, behind)
}

func TestDamageFoundByHashingIsRepairedWithoutAnAlarm(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it damages quorate's files")
	c := harness.Start(t, 3, harness.Flags("--corrupt-check-time=100ms"))
	want, m := fillAndFlush(t, c.Members...), c.Follower()
	m.Kill()
	valueFault.strike(t, m)
	harness.Check(t, m.Launch())
	awaitLine(t, m, "setting it aside")
	awaitContents(t, m, want)
	equal(t, "the alarms", harness.Must(alarmsAt(harness.Context(t), m))(t), "")
}

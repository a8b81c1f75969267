package integration

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sys/unix"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/volume"
)

// A testVolume is a file system that one test has made.
type testVolume struct {
	volume.Volume
	t *testing.T
}

// adoptVolume skips the test where mount has failed, as it does for all but root.
func adoptVolume(t *testing.T, v volume.Volume, err error) testVolume {
	if err != nil {
		t.Skip("cannot mount a file system: ", err)
	}
	t.Cleanup(func() { _ = v.Detach() }) // A failed test may have left it unmounted.
	return testVolume{v, t}
}

func smallVolume(t *testing.T, dir, size string) testVolume {
	v, err := volume.InMemory(dir, size)
	return adoptVolume(t, v, err)
}

func ext4Volume(t *testing.T, dir string) testVolume {
	v, err := volume.Ext4(dir, filepath.Join(t.TempDir(), "image"), "64M")
	return adoptVolume(t, v, err)
}

func (v testVolume) root() string { return harness.Must(v.Root())(v.t) }

func (v testVolume) enlarge() {
	harness.Check(v.t, unix.Mount("", v.root(), "", unix.MS_REMOUNT, "size=256m"))
}

func (v testVolume) freeze() (thaw func()) {
	if _, err := exec.LookPath("fsfreeze"); err != nil {
		v.t.Skip(err)
	}
	thawing := harness.Must(v.Freeze())(v.t)
	thaw = func() { harness.Check(v.t, thawing()) }
	v.t.Cleanup(thaw)
	return thaw
}

// breakDown fails all further I/O, and drops what was not synced, as a loss of power would.
func (v testVolume) breakDown() {
	const shutdown, withoutFlush = 0x8004587d, 2 // EXT4_IOC_SHUTDOWN, EXT4_GOING_FLAGS_NOLOGFLUSH
	root := harness.Must(os.Open(v.root()))(v.t)
	defer root.Close()
	harness.Check(v.t, unix.IoctlSetPointerInt(int(root.Fd()), shutdown, withoutFlush))
}

func (v testVolume) mountAgain() {
	harness.Eventually(v.t, "the volume is free", func(context.Context) error { return unix.Unmount(v.root(), 0) })
	harness.Check(v.t, v.Mount())
}

// writeUntilItEnds returns the number of writes that a member acknowledged, and calls between after each.
func writeUntilItEnds(t *testing.T, m *cluster.Member, between func(written int)) (written int) {
	for s := at(t, m); !m.Process().Ended(); {
		harness.Check(t, s.ctx.Err())
		if errorOf(s.kv.Put(s.ctx, &pb.PutRequest{Key: fmt.Append(nil, "k", written), Value: []byte(bulkValue(written))})) == nil {
			written++
			between(written)
		} else {
			time.Sleep(10 * time.Millisecond) // It is starting or stopping.
		}
	}
	return written
}

func expectWritten(t *testing.T, m *cluster.Member, written int) {
	s := at(t, m)
	for i := range written {
		if s.read(fmt.Sprint("k", i)) != fmt.Sprint("k", i, "=", bulkValue(i)) {
			t.Fatalf("write %d of %d is lost", i, written)
		}
	}
	s.put("and", "more")
}

func TestFullDiskStopsAMemberAndLosesNothing(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it knows quorate's files")
	for _, folder := range []string{"wal", "store"} {
		t.Run(folder, func(t *testing.T) {
			c := harness.New(t, 1)
			m := c.Members[0]
			disk := smallVolume(t, map[string]string{"wal": filepath.Join(m.DataDir, "member", "wal"), "store": m.StatePath("store")}[folder], "1536k")
			c.Start(m)
			written := writeUntilItEnds(t, m, func(int) {})
			expectLastLine(t, m, "/"+folder+"/", "no space left on device.*make room")

			// With not a byte to spare, the start or the first write fails in the same way.
			if err := os.WriteFile(filepath.Join(disk.root(), "ballast"), make([]byte, 2<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
				t.Fatal("filling the volume:", err)
			}
			harness.Check(t, m.Launch())
			written = max(written, writeUntilItEnds(t, m, func(int) {}))
			expectLastLine(t, m, "/"+folder+"/", "no space left on device.*make room")

			disk.enlarge()
			c.Start(m)
			expectWritten(t, m, written)
		})
	}
}

func TestSnapshotThatDoesNotFitStopsAMember(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it knows quorate's files")
	c := harness.Start(t, 1, noWaiting)
	first := c.Members[0]
	want := fillAndFlush(t, first)
	m := announce(t, c, first, "--learner")
	disk := smallVolume(t, m.StatePath("store"), "128k")
	harness.Check(t, m.Launch())
	expectLastLine(t, m, "/store/incoming/", "no space left on device.*make room")
	disk.enlarge()
	startLearner(t, m)
	promote(t, first, m)
	equal(t, "the data", harness.Must(contentsAt(harness.Context(t), m))(t), want)
}

func TestBrokenDiskStopsAMemberAndLosesNothing(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it reads quorate's last line")
	c := harness.New(t, 1)
	m := c.Members[0]
	disk := ext4Volume(t, m.DataDir)
	c.Start(m)
	written := writeUntilItEnds(t, m, func(written int) {
		if written == 30 {
			disk.breakDown()
		}
	})
	expectLastLine(t, m, "/member/", "input/output error.*repair the disk")
	disk.mountAgain()
	c.Start(m)
	expectWritten(t, m, written)
}

func TestLeaderWhoseDiskHangsGivesUpTheLeadAndLosesNoLease(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "etcd's leader keeps the lead")
	c := harness.New(t, 3)
	hung, others := c.Members[0], c.Members[1:]
	disk := ext4Volume(t, hung.DataDir)
	c.Start(c.Members...)
	id := memberID(t, hung)
	harness.Eventually(t, "it leads", func(ctx context.Context) error {
		return errorOf(maintenanceAt(c.Leader()).MoveLeader(ctx, &pb.MoveLeaderRequest{TargetID: id}))
	})

	// The lease's client knows only the member whose disk hangs.
	const ttl = 6
	s := at(t, hung)
	kept := s.grant(ttl)
	ctx, stop := context.WithCancel(s.ctx)
	var renewing sync.WaitGroup
	defer renewing.Wait()
	defer stop()
	renewing.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			_, _ = s.keepAlive(ctx, kept) // The lease's key shows whether enough got through.
		}
	})
	s.put("lease/kept", "v", clientv3.WithLease(kept))

	thaw := disk.freeze()
	putEventually(t, others[0], "written", "meanwhile")
	other := at(t, c.LeaderAmong(others...))
	dropped := other.grant(ttl)
	harness.Eventually(t, "a younger lease has run out", func(ctx context.Context) error {
		if left, err := other.client.TimeToLive(ctx, dropped); err != nil || left.GrantedTTL != 0 {
			return fmt.Errorf("it has %v: %w", left, err)
		}
		return nil
	})
	equal(t, "the key of the renewed lease", other.read("lease/kept"), "lease/kept=v")
	equal(t, "its TTL at the member that hangs", s.timeToLive(kept).GrantedTTL, ttl)
	thaw()
	equal(t, "what was written meanwhile", s.read("written"), "written=meanwhile")
}

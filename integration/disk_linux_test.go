package integration

import (
	"bufio"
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
)

// A volume is a file system that one test has made, and so may fill, freeze or break.
type volume struct {
	t          *testing.T
	dir, image string
}

// mountVolume skips the test where mount fails, as it does for all but root.
func mountVolume(t *testing.T, dir, image string, args ...string) volume {
	harness.Check(t, os.MkdirAll(dir, 0o700))
	if out, err := exec.Command("mount", append(args, image, dir)...).CombinedOutput(); err != nil {
		t.Skipf("cannot mount a file system (%v): %s", err, out)
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) }) // A failed test may have left it unmounted.
	return volume{t, dir, image}
}

func smallVolume(t *testing.T, dir, size string) volume {
	return mountVolume(t, dir, "quorate-test", "-t", "tmpfs", "-o", "size="+size)
}

func ext4Volume(t *testing.T, dir string) volume {
	image := filepath.Join(t.TempDir(), "image")
	if out, err := exec.Command("mkfs.ext4", "-q", "-F", image, "64M").CombinedOutput(); err != nil {
		t.Skipf("cannot make a file system (%v): %s", err, out)
	}
	return mountVolume(t, dir, image, "-o", "loop")
}

// root returns the volume's folder, once it is sure that no other file system would be hit there.
func (v volume) root() string {
	var own, parent unix.Stat_t
	harness.Check(v.t, errors.Join(unix.Stat(v.dir, &own), unix.Stat(filepath.Dir(v.dir), &parent)))
	if own.Dev == parent.Dev {
		v.t.Fatal(v.dir, "is not mounted")
	}
	return v.dir
}

func (v volume) enlarge() {
	harness.Check(v.t, unix.Mount("", v.root(), "", unix.MS_REMOUNT, "size=256m"))
}

// freeze makes every write hang until thaw. Nothing can kill a process that hangs so, and
// therefore a shell thaws the volume even if the test's own process dies.
func (v volume) freeze() (thaw func()) {
	if _, err := exec.LookPath("fsfreeze"); err != nil {
		v.t.Skip(err)
	}
	shell := exec.Command("sh", "-c", `trap '' INT TERM PIPE; fsfreeze -f "$0" || exit; echo; read _; fsfreeze -u "$0"`, v.root())
	hold, frozen := harness.Must(shell.StdinPipe())(v.t), harness.Must(shell.StdoutPipe())(v.t)
	harness.Check(v.t, shell.Start())
	thaw = sync.OnceFunc(func() { harness.Check(v.t, errors.Join(hold.Close(), shell.Wait())) })
	v.t.Cleanup(thaw)
	harness.Must(bufio.NewReader(frozen).ReadByte())(v.t)
	return thaw
}

// breakDown fails all further I/O, and drops what was not synced, as a loss of power would.
func (v volume) breakDown() {
	const shutdown, withoutFlush = 0x8004587d, 2 // EXT4_IOC_SHUTDOWN, EXT4_GOING_FLAGS_NOLOGFLUSH
	root := harness.Must(os.Open(v.root()))(v.t)
	defer root.Close()
	harness.Check(v.t, unix.IoctlSetPointerInt(int(root.Fd()), shutdown, withoutFlush))
}

func (v volume) mountAgain() {
	harness.Eventually(v.t, "the volume is free", func(context.Context) error { return unix.Unmount(v.dir, 0) })
	mountVolume(v.t, v.dir, v.image, "-o", "loop")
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

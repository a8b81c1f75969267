package nemesis

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// inFirstRecord is a place in a journal's segment. Damage to the last record would pass for a torn write.
const inFirstRecord = 96

func mayRepair(n *Nemesis, m *cluster.Member) bool { return n.level2 && n.mayLosePast(m) }

// atLevel2 reports whether all members say that the cluster is at the level that repairs members.
func (n *Nemesis) atLevel2(ctx context.Context) bool {
	for _, m := range n.cluster.Members {
		if !m.Up() || n.runsOldRelease(m) || level(ctx, m) < 2 {
			return false
		}
	}
	return true
}

// level returns 0 if the member does not answer.
func level(ctx context.Context, m *cluster.Member) int {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, m.ClientURL+"/quorate/status", nil)
	if err != nil {
		return 0
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	var status struct {
		Level int `json:"level,string"`
	}
	_ = json.NewDecoder(response.Body).Decode(&status)
	return status.Level
}

func wipe(ctx context.Context, n *Nemesis, order members) (func(), error) {
	release, err := n.halt(ctx, order[0])
	n.recovering(order[0])
	return release, errors.Join(err, os.RemoveAll(order[0].DataDir))
}

// wipeAndReplace is for a cluster that takes no member back.
func wipeAndReplace(ctx context.Context, n *Nemesis, order members) (func(), error) {
	order[0].Kill()
	if err := os.RemoveAll(order[0].DataDir); err != nil {
		return nil, err
	}
	return remove(ctx, n, order)
}

func damageJournal(ctx context.Context, n *Nemesis, order members) (func(), error) {
	m := order[0]
	release, err := n.halt(ctx, m)
	n.recovering(m)
	return release, errors.Join(err, n.damage(m, func(int64) int64 { return inFirstRecord }, "journal/*.segment", "journal/*.segment", "journal"))
}

func damageStore(ctx context.Context, n *Nemesis, order members) (func(), error) {
	m := order[0]
	n.flush(ctx, m)
	release, err := n.halt(ctx, m)
	n.recovering(m, scrub(m))
	return release, errors.Join(err, n.damage(m, n.rand.Int64N, "store/gen*/*.values", "store/gen*/*.sst", "store/gen*/MANIFEST-*", "store"))
}

// damageRunningStore ends with a restart, since caches and open files can hide the damage for good.
func damageRunningStore(ctx context.Context, n *Nemesis, order members) (func(), error) {
	m := order[0]
	n.flush(ctx, m)
	undone, undo := gate()
	n.recovering(m, undone, scrub(m))
	err := n.damage(m, n.rand.Int64N, "store/gen*/*.values", "store/gen*/*.sst")
	ctx, cancel := n.briefly(ctx)
	defer cancel()
	_ = scrub(m)(ctx) // It is to meet the damage.
	return func() { m.Kill(); undo() }, err
}

// scrub returns a step that has a member read its whole store.
func scrub(m *cluster.Member) step {
	return func(ctx context.Context) error {
		if err := read(ctx, m); err != nil {
			return err
		}
		_, err := pb.NewMaintenanceClient(m.Conn).HashKV(ctx, &pb.HashKVRequest{})
		return err
	}
}

// flush tries to get a member's store into its files.
func (n *Nemesis) flush(ctx context.Context, m *cluster.Member) {
	ctx, cancel := n.briefly(ctx)
	defer cancel()
	if m.Up() {
		_, _ = pb.NewMaintenanceClient(m.Conn).Defragment(ctx, &pb.DefragmentRequest{})
	}
}

// damage flips a bit in, cuts or removes one of the files that the patterns match. It removes a folder.
func (n *Nemesis) damage(m *cluster.Member, flipAt func(size int64) int64, patterns ...string) error {
	var paths []string
	for _, pattern := range patterns {
		found, _ := filepath.Glob(m.StatePath(pattern)) // The patterns are sound.
		paths = append(paths, found...)
	}
	for len(paths) > 0 {
		path := takeAny(n.rand, &paths)
		how, err := n.damageFile(path, flipAt)
		if !errors.Is(err, fs.ErrNotExist) { // A running member may have deleted it.
			n.tell(how + " " + path)
			n.Counts["files "+how]++
			return err
		}
	}
	n.Counts["damage that found no file"]++
	return nil
}

func (n *Nemesis) damageFile(path string, flipAt func(size int64) int64) (how string, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	switch choice := n.rand.IntN(4); {
	case choice == 0 || info.IsDir() || info.Size() == 0:
		return "removed", os.RemoveAll(path)
	case choice == 1:
		return "cut", os.Truncate(path, n.rand.Int64N(info.Size()))
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return "", err
	}
	defer file.Close()
	at, b := flipAt(info.Size()), []byte{0}
	_, _ = file.ReadAt(b, at) // Past the end, a byte is added.
	b[0] ^= 1 << n.rand.IntN(8)
	_, err = file.WriteAt(b, at)
	return "flipped", err
}

// leaveBehind cuts a member off, and restarts the others on flushed stores. They then no
// longer hold the slots that it lacks, so it needs a snapshot while its clients are connected.
func leaveBehind(ctx context.Context, n *Nemesis, order members) (func(), error) {
	admit, err := reject(ctx, n, order)
	time.Sleep(n.config.ElectionTimeout / 2)
	for _, m := range order[1:] {
		n.flush(ctx, m)
	}
	cluster.Kill(order[1:]...)
	return admit, err
}

// restoreOldCopy copies a stopped member's folder, lets the member run and write with all its
// peers, and puts the copy back. No other fault comes before the member has recovered, since
// only a peer that remembers its later past can tell.
func restoreOldCopy(ctx context.Context, n *Nemesis, order members) (func(), error) {
	m := order[0]
	saved := m.DataDir + ".copy"
	release, err := n.halt(ctx, m)
	release()
	if err := errors.Join(err, os.CopyFS(saved, os.DirFS(m.DataDir))); err != nil {
		return nil, err
	}
	for range 2 { // The second pass comes after all have met.
		if err := n.await(ctx, "no fault holds, and a member is not served", func(ctx context.Context) error { return served(ctx, order) }); err != nil {
			return nil, err
		}
		time.Sleep(n.config.ElectionTimeout)
	}
	m.Kill()
	n.tell("the copy of " + m.Name + " is put back")
	if err := errors.Join(os.RemoveAll(m.DataDir), os.Rename(saved, m.DataDir)); err != nil {
		return nil, err
	}
	n.recovering(m, func(ctx context.Context) error { return served(ctx, order[:1]) })
	return nothingToUndo, n.awaitRecoveries(ctx)
}

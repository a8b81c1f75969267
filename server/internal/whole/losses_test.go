package whole

import (
	"context"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

// canSpare reports whether the members that are sound, without m, are a quorum. It takes one to bring a member back.
func (n *nemesis) canSpare(m *machine) bool {
	sound := slices.DeleteFunc(slices.Clone(n.machines), func(other *machine) bool { return other == m || other.lost.Load() || other.damaged })
	return len(sound) > len(n.machines)/2
}

// loseData strikes no member twice. One that has yet to learn that its cluster can repair it
// refuses to start without its journal.
func (n *nemesis) loseData(m *machine) {
	if m.lost.Load() || !n.canSpare(m) {
		return
	}
	if n.dice.oneIn(2) {
		m.end(n.ending())
	}
	m.stop()
	m.lose(pick(n.dice, "", "", "member/wal", "member/quorate/store"))
	n.count("losses of data")
	n.startTrapped(m)
}

// damage flips a bit in a table or a file of values, under the running member. It may never be read.
func (n *nemesis) damage(m *machine) {
	if !n.canSpare(m) {
		return
	}
	n.flush(m)
	m.power.Lock()
	defer m.power.Unlock()
	paths := slices.DeleteFunc(m.paths(m.dataDir()), func(path string) bool {
		return filepath.Ext(path) != ".sst" && filepath.Ext(path) != ".values" || must(m.disk.Stat(path)).Size() == 0
	})
	if len(paths) == 0 {
		return
	}
	path, b := pick(n.dice, paths...), []byte{0}
	file := must(m.disk.Open(path))
	offset := int64(n.dice.below(int(must(file.Size()))))
	must(file.ReadAt(b, offset))
	b[0] ^= 1 << n.dice.below(8)
	must(file.WriteAt(b, offset))
	check(file.Sync())
	m.damaged = true
	n.note("%s is damaged at %d", path, offset)
	n.count("damaged files")
}

// replace removes a member, and adds its machine again as a new one.
func (n *nemesis) replace(m *machine) {
	if n.calm(); !n.canSpare(m) {
		return
	}
	var id uint64
	n.eventually("a member says who it is", func(ctx context.Context) error {
		status, err := n.admins[m].Status(ctx, m.clientURL())
		if err == nil {
			id = status.Header.MemberId
		}
		return err
	})
	m.end(n.ending())
	m.stop()
	m.lose("")
	other := n.admins[n.machines[(slices.Index(n.machines, m)+1)%len(n.machines)]]
	n.once("a member is removed", rpctypes.ErrMemberNotFound, func(ctx context.Context) error { return errorOf(other.MemberRemove(ctx, id)) })
	n.once("a member is added", rpctypes.ErrPeerURLExist, func(ctx context.Context) error { return errorOf(other.MemberAdd(ctx, []string{m.peerURL()})) })
	n.count("members replaced")
	m.added = true
	n.startTrapped(m)
}

// goBack starts a member on an image of its disk. Only a peer that knows of a later write can
// tell, so all are given the time to hear of one, and to write that down.
func (n *nemesis) goBack(m *machine) {
	if n.calm(); !n.canSpare(m) {
		return
	}
	image := m.image()
	for range 2 {
		for _, at := range n.machines {
			n.eventually("a write", func(ctx context.Context) error { return errorOf(n.admins[at].Grant(ctx, leaseSeconds)) })
		}
		time.Sleep(500 * time.Millisecond)
	}
	m.end(n.ending())
	m.stop()
	m.lost.Store(true)
	m.disk = image
	n.count("old copies")
	if n.dice.oneIn(2) {
		n.cut(m, n.some(), true, true)
	}
	n.startTrapped(m)
}

// fallBehind keeps a member away while the others forget the slots that it lacks.
func (n *nemesis) fallBehind(m *machine) {
	m.end(n.ending())
	time.Sleep(time.Second)
	for _, other := range n.machines {
		if other != m {
			n.flush(other)
		}
	}
	for _, other := range n.machines {
		if other != m {
			other.stop()
			other.start()
		}
	}
	n.startTrapped(m)
}

// startTrapped starts a member that will fetch a snapshot, and may end it on the way.
func (n *nemesis) startTrapped(m *machine) {
	if m.stop(); n.dice.oneIn(2) {
		m.setTrap(pick(n.dice, "", "/store"), 1+n.dice.below(120), n.ending())
	}
	m.start()
}

func TestTheRepairOfALostJournalMayEndAtAnyStep(t *testing.T) {
	inWorld(t, 1, tally{}, func(s *settings) { s.members = 3 }, func(w *world) {
		m := w.machines[0]
		for changes := 1; changes <= 32; changes += 1 + changes/4 {
			w.startAll()
			m.stop()
			m.lose("member/wal")
			m.setTrap("/journal-", changes, pick(w.dice, killed, powerCut))
			m.start()
		}
		w.startAll()
	})
}

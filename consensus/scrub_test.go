package consensus

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"
)

// unflushing is a list that keeps the journal needed, until it is told to flush.
type unflushing struct {
	*list
	flushes atomic.Bool
}

func (u *unflushing) Flush() error {
	if !u.flushes.Load() {
		return nil
	}
	return u.list.Flush()
}

func TestScrubGivesUpOnASegmentThatIsStillNeeded(t *testing.T) {
	m := newTestMember(t, 1, 0)
	succeed(t, m.folder.Init(Identity{Cluster: 7, Member: 1, Founding: Membership{Epoch: 1, Peers: []Peer{m.peer}}}))
	machine := &unflushing{list: m.list}
	node, err := Start(Config{Folder: m.folder, Heartbeat: 2 * time.Millisecond, ElectionTimeout: time.Second}, machine)
	succeed(t, err)
	defer func() { succeed(t, node.Stop()) }()
	m.Node = node
	m.put("precious", "last")

	segments, err := filepath.Glob(filepath.Join(m.folder.journalDir(), "*.segment"))
	succeed(t, err)
	content, err := os.ReadFile(segments[0])
	succeed(t, err)
	file, err := os.OpenFile(segments[0], os.O_WRONLY, 0)
	succeed(t, err)
	_, err = file.WriteAt([]byte("x"), int64(bytes.Index(content, []byte("precious"))))
	succeed(t, errors.Join(err, file.Close()))

	if mended, err := node.ScrubJournal(patient(t), func(int) {}); len(mended) > 0 || !errors.Is(err, errStillNeeded) {
		t.Fatalf("it mended %v, with the error %v", mended, err)
	}
	machine.flushes.Store(true)
	ctx := patient(t)
	for err = errStillNeeded; errors.Is(err, errStillNeeded); {
		_, err = node.ScrubJournal(ctx, func(int) {})
	}
	succeed(t, err)
}

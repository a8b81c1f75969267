package hashcheck

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth/policy"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// maxMarks is how many marks are remembered. Each member may be comparing at its start.
const maxMarks = 64

// Marks is the machine.Part that notes the state at each mark, in memory alone.
type Marks struct {
	// LeaseSum and Policy give the state as far as it has been applied. They are cheap.
	LeaseSum func() uint64
	Policy   func() *policy.Policy

	mu    sync.Mutex
	notes []*note // oldest first
}

// note is the state at a mark.
type note struct {
	mark                uint64
	revision, compacted mvcc.Revision
	leases              uint64
	policy              *policy.Policy
	// answered is set once this store has given a digest for it. A store that was built afresh
	// from the log has the note too, but no verdict applies to it.
	answered atomic.Bool
}

// Load implements machine.Part.
func (m *Marks) Load(*mvcc.Store) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.notes = nil
	return nil
}

// Handlers implements machine.Part.
func (m *Marks) Handlers() map[commandpb.Kind]machine.Handler {
	return map[commandpb.Kind]machine.Handler{commandpb.Kind_KIND_HASH_MARK: machine.Decoding(m.apply)}
}

func (m *Marks) apply(c *machine.Command, mark *commandpb.HashMark) machine.Result {
	n := &note{mark: mark.Id, revision: c.Batch.Revision(), compacted: c.Batch.Compacted(), leases: m.LeaseSum(), policy: m.Policy()}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.notes = append(slices.Delete(m.notes, 0, max(0, len(m.notes)+1-maxMarks)), n)
	return machine.Result{}
}

// find returns nil for a mark that is forgotten, or that came inside a snapshot.
func (m *Marks) find(mark uint64) *note {
	m.mu.Lock()
	defer m.mu.Unlock()
	if i := slices.IndexFunc(m.notes, func(n *note) bool { return n.mark == mark }); i >= 0 {
		return m.notes[i]
	}
	return nil
}

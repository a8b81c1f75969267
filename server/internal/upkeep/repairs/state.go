package repairs

import (
	"fmt"
	"slices"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

const (
	// table has one commandpb.Repairs, under key.
	table mvcc.Table = "repairs"
	key   string     = "all"
	// maxRecent is how many repairs are kept with their causes.
	maxRecent = 8
)

// State is the machine.Part for the record.
type State struct {
	// record is replaced, never changed.
	record atomic.Pointer[commandpb.Repairs]
}

// Recent returns the last repairs, oldest first. They must not be changed.
func (s *State) Recent() []*commandpb.Repair { return s.record.Load().GetRecent() }

// Count returns how many repairs of a kind there have been.
func (s *State) Count(kind commandpb.Repair_Kind) uint64 {
	if counts := s.record.Load().GetCounts(); int(kind) < len(counts) {
		return counts[kind]
	}
	return 0
}

// Load implements machine.Part.
func (s *State) Load(store *mvcc.Store) error {
	record := &commandpb.Repairs{}
	if err := store.Scan(table, func(_, value []byte) error { return record.UnmarshalVT(value) }); err != nil {
		return fmt.Errorf("loading the record of repairs: %w", err)
	}
	s.record.Store(record)
	return nil
}

// Handlers implements machine.Part.
func (s *State) Handlers() map[commandpb.Kind]machine.Handler {
	return map[commandpb.Kind]machine.Handler{commandpb.Kind_KIND_REPAIR: machine.Decoding(s.add)}
}

// add skips a repair that its member has reported again, as it does after a time-out or a restart.
func (s *State) add(c *machine.Command, repair *commandpb.Repair) machine.Result {
	old := s.record.Load()
	if _, known := kinds[repair.Kind]; !known || slices.ContainsFunc(old.Recent, func(r *commandpb.Repair) bool { return proto.Equal(r, repair) }) {
		return machine.Result{}
	}
	next := &commandpb.Repairs{
		Counts: make([]uint64, max(len(old.Counts), int(repair.Kind)+1)),
		Recent: append(slices.Clone(old.Recent[max(0, len(old.Recent)+1-maxRecent):]), proto.CloneOf(repair)),
	}
	copy(next.Counts, old.Counts)
	next.Counts[repair.Kind]++
	c.Batch.Set(table, []byte(key), machine.Record(next))
	s.record.Store(next)
	return machine.Result{}
}

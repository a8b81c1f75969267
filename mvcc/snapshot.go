package mvcc

import (
	"bytes"
	"cmp"
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/quorate-db/quorate/mvcc/internal/values"
)

// Snapshot is the store at the end of one batch. Holding one blocks nothing but Store.Close,
// though disk space that it can reach is not given back.
type Snapshot struct {
	gen      *generation
	disk     *pebble.Snapshot
	values   *values.Reader // keeps the files
	state    state
	progress sweepProgress
	closing  sync.Once
	// step, if set, is called for each key that a walk has to visit before its first change.
	step func() error
}

// Change is one put or deletion in the history.
type Change struct {
	// Sub orders the changes of one revision.
	Sub     int64
	Deleted bool
	// KV.ModRevision is the revision. A deletion has only that and KV.Key.
	KV *mvccpb.KeyValue
}

// Snapshot captures the store as of the last commit. The caller closes it.
func (s *Store) Snapshot() (*Snapshot, error) {
	// The view keeps any later compaction from taking values before the files are held.
	v, err := s.acquire()
	if err != nil {
		return nil, err
	}
	defer v.release()
	v.gen.users.Add(1)
	p := &Snapshot{gen: v.gen, disk: v.gen.db.NewSnapshot()}
	p.values = v.gen.values.NewReader()
	if err = readRecord(p.disk, stateKey, p.state.decode); err == nil {
		err = readRecord(p.disk, sweepKey, p.progress.decode)
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// Checkpoint returns the checkpoint that the snapshot stands at.
func (p *Snapshot) Checkpoint() Checkpoint { return p.state.checkpoint }

// Revision returns the snapshot's revision.
func (p *Snapshot) Revision() Revision { return p.state.revision }

// Compacted returns the snapshot's compaction point, or -1.
func (p *Snapshot) Compacted() Revision { return p.state.compacted }

// Close releases the snapshot. No other method may be running, or be called after it.
func (p *Snapshot) Close() (err error) {
	p.closing.Do(func() {
		err = storageError("close a snapshot", p.disk.Close())
		p.values.Close()
		p.gen.users.Done()
	})
	return err
}

// History gives each the retained changes in order: the puts that were live at the compaction
// point, and all changes from that revision on. It may keep them.
func (p *Snapshot) History(each func(Change) error) error {
	return p.retained(p.state.revision, func(c *change) error {
		return each(Change{Sub: int64(c.at.sub), Deleted: c.deleted(), KV: c.keyValue(bytes.Clone(c.key), bytes.Clone(c.value))})
	})
}

// LendHistory is History without the copies: each must keep no part of a change.
func (p *Snapshot) LendHistory(each func(Change) error) error {
	return p.retained(p.state.revision, lending(each))
}

// LendOutline is LendHistory for a caller that only measures. It reads no value, and lends as many zeros in its place.
func (p *Snapshot) LendOutline(each func(Change) error) error {
	var zeros []byte
	lend := lending(each)
	return p.outline(p.state.revision, func(c *change) error {
		size := int(c.place(c.key).Size)
		zeros = grown(zeros, size)
		c.value = zeros[:size]
		return lend(c)
	})
}

func lending(each func(Change) error) func(*change) error {
	kv := new(mvccpb.KeyValue)
	return func(c *change) error {
		c.describe(kv, c.key, c.value)
		return each(Change{Sub: int64(c.at.sub), Deleted: c.deleted(), KV: kv})
	}
}

// Tables gives each the rows of all side tables, by table and key. It may keep them.
func (p *Snapshot) Tables(each func(t Table, key, value []byte) error) error {
	return walkTables(p.disk, func(t Table, key, value []byte) error {
		return each(t, bytes.Clone(key), bytes.Clone(value))
	})
}

// retained lends each the changes through a revision that the last compaction leaves.
func (p *Snapshot) retained(through Revision, each func(*change) error) error {
	from := valueReader{p.values.Clone(), p.gen.store}
	defer from.Close()
	return p.outline(through, from.filling(each))
}

// outline is retained without the values.
func (p *Snapshot) outline(through Revision, each func(*change) error) error {
	var keep survivors
	if p.progress.swept < p.state.compacted {
		keep.compacted = p.state.compacted
		add := keep.add
		if p.step != nil {
			add = func(live item) error { return cmp.Or(keep.add(live), p.step()) }
		}
		if err := walkIndex(p.disk, allKeys, keep.compacted, add); err != nil {
			return err
		}
	}
	return keep.walk(p.gen.store, p.disk, through, each)
}

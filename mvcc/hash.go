package mvcc

import (
	"cmp"
	"context"
	"errors"
	"hash/crc32"
)

// Hash is a checksum of logical content. Members that applied the same requests and are at
// the same compaction point have the same sum.
type Hash struct {
	Sum uint32
	// Revision is the last that was hashed, and Current the store's at the time.
	Revision, Compacted, Current Revision
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// hasher sums up the frames of a snapshot.
type hasher struct {
	Hash
	ctx   context.Context
	frame []byte
}

func newHasher(ctx context.Context, s *state, rev Revision) (*hasher, error) {
	rev, err := s.resolve(rev)
	// The sum starts from a byte 1, so that an empty store's is not 0, which reads as "none".
	return &hasher{Hash: Hash{crc32.Checksum([]byte{1}, castagnoli), rev, s.compacted, s.revision}, ctx: ctx}, err
}

func (h *hasher) change(c *change) error {
	h.frame = appendChangeHead(h.frame[:0], c)
	h.Sum = crc32.Update(crc32.Update(h.Sum, castagnoli, h.frame), castagnoli, c.value)
	return h.ctx.Err()
}

func (h *hasher) row(t Table, key, value []byte) error {
	h.frame = appendRowFrame(h.frame[:0], t, key, value)
	h.Sum = crc32.Update(h.Sum, castagnoli, h.frame)
	return h.ctx.Err()
}

// HashKV hashes the keys that are live at rev and the changes of rev itself; 0 is the current
// revision. No compaction changes the sum, as clients of etcd expect of one at rev.
func (s *Store) HashKV(ctx context.Context, rev Revision) (Hash, error) {
	v, err := s.acquire()
	if err != nil {
		return Hash{}, err
	}
	defer v.release()
	h, err := newHasher(ctx, &v.state, rev)
	if err != nil {
		return Hash{}, err
	}
	r, keep := v.reader(ctx), survivors{compacted: h.Revision, live: make([]int64, 0, v.keys.Len())}
	if err := r.walk(allKeys, h.Revision, keep.add); err != nil {
		return Hash{}, err
	}
	from := v.gen.newValueReader()
	defer from.Close()
	err = keep.walk(s, v.gen.db, h.Revision, from.filling(h.change))
	return h.Hash, err
}

// HashHistory hashes the retained history through rev, or through the current revision if rev is 0.
func (s *Store) HashHistory(ctx context.Context, rev Revision) (Hash, error) {
	return s.hashSnapshot(ctx, rev, func(p *Snapshot, h *hasher) error { return p.retained(h.Revision, h.change) })
}

// pacedBytes is about how much HashHistoryPaced hashes between two calls of pace.
const pacedBytes = 64 << 10

// HashHistoryPaced is HashHistory for the background. It calls pace between pieces of work, and
// gives up with ErrClosed if the store is replaced meanwhile. Like Scrub, it returns damage without
// failing the store.
func (s *Store) HashHistoryPaced(ctx context.Context, rev Revision, pace func()) (Hash, error) {
	return s.hashSnapshot(ctx, rev, func(p *Snapshot, h *hasher) error {
		// The walk would fail the store if it met a damaged table.
		if err := p.gen.scrub(ctx, func(int) { pace() }, (*scrub).tables); err != nil {
			return err
		}
		from := valueReader{Reader: p.values.Clone()}
		defer from.Close()
		unpaced := 0
		p.step = func() error {
			if unpaced += 8 * changeOverhead; unpaced < pacedBytes { // To visit a record costs about so much.
				return nil
			}
			unpaced = 0
			if pace(); p.gen.active.Err() != nil {
				return ErrClosed
			}
			return ctx.Err()
		}
		return p.outline(h.Revision, from.filling(func(c *change) error {
			unpaced += len(c.value)
			return cmp.Or(h.change(c), p.step())
		}))
	})
}

// Hash hashes the retained history and the side tables, but not the checkpoint.
func (s *Store) Hash(ctx context.Context) (Hash, error) {
	return s.hashSnapshot(ctx, 0, func(p *Snapshot, h *hasher) error {
		if err := p.retained(h.Revision, h.change); err != nil {
			return err
		}
		return walkTables(p.disk, h.row)
	})
}

func (s *Store) hashSnapshot(ctx context.Context, rev Revision, feed func(*Snapshot, *hasher) error) (_ Hash, err error) {
	p, err := s.Snapshot()
	if err != nil {
		return Hash{}, err
	}
	defer func() { err = errors.Join(err, p.Close()) }()
	h, err := newHasher(ctx, &p.state, rev)
	if err != nil {
		return Hash{}, err
	}
	err = feed(p, h)
	return h.Hash, err
}

package mvcc

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
)

// pair is a store and the model that it must agree with.
type pair struct {
	t     *testing.T
	store *Store
	model model
	gen   requests
}

func newPair(t *testing.T, random *rand.Rand, s *Store) *pair {
	p := &pair{t: t, store: s, model: newModel()}
	s.current().gen.values.FileBytes = 1 << random.IntN(14)
	p.gen = requests{random, &p.model}
	return p
}

// batch commits a few random requests. Meanwhile, readers must see none of them.
func (p *pair) batch() {
	committed, b := p.model, p.store.Begin()
	for range p.gen.IntN(8) {
		p.request(b)
	}
	p.read(&committed)
	next := p.model.checkpoint.Position + 1
	p.model.checkpoint = Checkpoint{Position: next, State: fmt.Append(nil, "state ", next)}
	must(p.t, b.Commit(p.model.checkpoint))
}

func (p *pair) request(b *Batch) {
	t, m, g := p.t, &p.model, p.gen
	m.begun = m.rev
	a := Apply{Quiet: g.oneIn(5), LeaseExists: leaseExists}
	agree := func(req, have, want proto.Message, err, wantErr error) {
		sameError(t, req, err, wantErr)
		if err == nil && !a.Quiet {
			sameMessage(t, req, have, want)
		}
	}
	switch kind := g.IntN(40); {
	case kind < 20:
		r := g.put()
		have, err := b.Put(r, a)
		if wantErr := m.checkPut(r); wantErr != nil {
			sameError(t, r, err, wantErr)
		} else {
			agree(r, have, m.put(r), err, nil)
		}
	case kind < 24:
		r := g.deleteRange()
		have, err := b.DeleteRange(r, a)
		agree(r, have, m.deleteRange(r), err, nil)
	case kind < 36:
		r := g.txn(2, true)
		have, err := b.Txn(r, a)
		want, wantErr := m.wholeTxn(r)
		agree(r, have, want, err, wantErr)
	case kind < 37:
		id := LeaseID(1 + g.IntN(2))
		kvs := m.leased(id)
		m.remove(kvs)
		equal(t, "keys deleted with a lease", got(b.DeleteLeaseKeys(id))(t), len(kvs))
	case kind < 38:
		rev := g.revision()
		want := m.check(rev)
		if rev == m.compacted {
			want = ErrCompacted
		}
		if sameError(t, "compact", b.Compact(Revision(rev)), want); want == nil {
			m.compacted = rev
		}
	default:
		key, value, rows := g.key(), g.value(), map[string]string{}
		maps.Copy(rows, m.rows)
		if m.rows = rows; g.oneIn(3) {
			b.Delete("rows", key)
			delete(rows, string(key))
		} else {
			b.Set("rows", key, value)
			rows[string(key)] = string(value)
		}
		b.Set("rows2", key, nil)
	}
	equal(t, "the batch's revision", int64(b.Revision()), m.rev)
}

// read checks random reads against m.
func (p *pair) read(m *model) {
	t, ctx, g := p.t, p.t.Context(), requests{p.gen.Rand, m}
	r := g.get()
	want, wantErr := m.get(r)
	have, err := p.store.Range(ctx, r)
	sameError(t, r, err, wantErr)
	sameMessage(t, r, have, want)

	merged := &pb.RangeResponse{}
	err = p.store.RangeStream(ctx, r, g.IntN(500), func(chunk *pb.RangeResponse) error {
		equal(t, "a chunk follows the header", merged.Header, nil)
		proto.Merge(merged, chunk)
		return nil
	})
	if sameError(t, r, err, wantErr); err == nil {
		sameMessage(t, r, merged, want)
	}

	txn := g.txn(1, false)
	wantTxn, wantErr := m.wholeTxn(txn)
	haveTxn, err := p.store.ReadTxn(ctx, txn)
	sameError(t, txn, err, wantErr)
	sameMessage(t, txn, haveTxn, wantTxn)
}

// audit checks all of the state.
func (p *pair) audit() {
	t, s, m := p.t, p.store, &p.model
	t.Helper()
	equal(t, "checkpoint", fmt.Sprint(s.Checkpoint()), fmt.Sprint(m.checkpoint))
	equal(t, "revision", int64(s.Revision()), m.rev)
	equal(t, "compaction point", int64(s.Compacted()), m.compacted)
	for _, rev := range []int64{0, m.compacted} {
		r := everything()
		r.Revision = rev
		sameMessage(t, r, got(s.Range(t.Context(), r))(t), got(m.get(r))(t))
	}
	for _, id := range []LeaseID{-1, 1, 2} {
		if !slices.EqualFunc(s.LeaseKeys(id), m.leased(id), func(key []byte, kv *mvccpb.KeyValue) bool { return bytes.Equal(key, kv.Key) }) {
			t.Fatalf("lease %d has %q, want %v", id, s.LeaseKeys(id), m.leased(id))
		}
	}
	rows := map[string]string{}
	must(t, s.Scan("rows", func(key, value []byte) error {
		rows[string(key)] = string(value)
		return nil
	}))
	equal(t, "side table", maps.Equal(rows, m.rows), true)

	want, size := m.history()
	equal(t, "content bytes", s.Stats().ContentBytes, size)
	equal(t, "keys", int(s.Stats().Keys), len(m.live(nil, []byte{0}, m.rev)))
	snapshot := got(s.Snapshot())(t)
	defer func() { must(t, snapshot.Close()) }()
	i := 0
	must(t, snapshot.History(func(c Change) error {
		equal(t, "more history is due", i < len(want), true)
		sameMessage(t, "history", c.KV, want[i].Kv)
		equal(t, "deleted", c.Deleted, want[i].Type == mvccpb.Event_DELETE)
		i++
		return nil
	}))
	equal(t, "changes in the history", i, len(want))
}

// auditSweep checks that the sweep leaves exactly the retained records.
func (p *pair) auditSweep() {
	must(p.t, p.store.WaitCompacted(p.t.Context(), p.store.Compacted()))
	want, _ := p.model.history()
	must(p.t, walkRecords(p.store.current().gen.db, []byte{spaceBirths}, appendBirthKey(nil, endOf(max(p.store.Compacted(), 0))), func(key, _ []byte) error {
		return fmt.Errorf("the birth %q was left behind", key)
	}))
	for _, space := range []byte{spaceHistory, spaceIndex} {
		n := 0
		must(p.t, walkRecords(p.store.current().gen.db, []byte{space}, []byte{space + 1}, func(_, _ []byte) error {
			n++
			return nil
		}))
		equal(p.t, "records in space "+string(space), n, len(want))
	}
}

func streamOf(t testing.TB, s *Store) []byte {
	var stream bytes.Buffer
	snapshot := got(s.Snapshot())(t)
	defer func() { must(t, snapshot.Close()) }()
	n := got(snapshot.WriteTo(&stream))(t)
	equal(t, "bytes written", int(n), stream.Len())
	return stream.Bytes()
}

// advanceElsewhere runs batches on a copy of the store, and returns the copy's snapshot.
func (p *pair) advanceElsewhere(batches int) []byte {
	original, other := p.store, got(Open("other", Options{FS: vfs.NewMem()}))(p.t)
	defer func() { must(p.t, other.Close()) }()
	snapshot := got(original.Snapshot())(p.t)
	defer func() { must(p.t, snapshot.Close()) }()
	must(p.t, other.Import(func(im *Importer) error {
		im.SetState(snapshot.Revision(), snapshot.Compacted(), snapshot.Checkpoint())
		return errors.Join(snapshot.History(im.Add), snapshot.Tables(im.Set))
	}))
	equal(p.t, "hash of a copy", got(other.Hash(p.t.Context()))(p.t), got(original.Hash(p.t.Context()))(p.t))
	p.store = other
	for range batches {
		p.batch()
	}
	p.store = original
	return streamOf(p.t, other)
}

func TestStoreAgreesWithModel(t *testing.T) {
	forSeeds(t, 12, func(t *testing.T, random *rand.Rand) {
		o := Options{FS: vfs.NewMem(), CacheBytes: []int64{0, 6000}[random.IntN(2)]}
		p := newPair(t, random, open(t, "store", o))
		watches := newWatchChecker(p)
		for range 300 {
			p.batch()
			p.read(&p.model)
			watches.step()
			switch random.IntN(100) {
			case 0:
				shutDown(t, p.store)
				p.store = open(t, "store", o)
				watches = newWatchChecker(p)
			case 1:
				must(t, p.store.Restore(bytes.NewReader(p.advanceElsewhere(random.IntN(6)))))
			case 2:
				must(t, p.store.Flush())
				equal(t, "flushed", p.store.Flushed(), p.model.checkpoint.Position)
			case 3:
				must(t, p.store.Defragment(t.Context()))
			case 4, 5:
				p.auditSweep()
			case 6, 7, 8, 9, 10:
			default:
				continue
			}
			p.audit()
		}
		watches.drain()
		p.auditSweep()
	})
}

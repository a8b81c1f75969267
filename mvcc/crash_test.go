package mvcc

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// crashes is a file system that keeps what a power failure would have left before some writes.
type crashes struct {
	vfs.FS
	mem *vfs.MemFS

	mu      sync.Mutex
	random  *rand.Rand
	oneIn   int           // 0: no images are taken
	durable func() uint64 // the position that has been promised
	images  []crashImage
}

type crashImage struct {
	fs      vfs.FS
	durable uint64
}

func newCrashes(seed uint64) *crashes {
	c := &crashes{mem: vfs.NewCrashableMem(), random: rand.New(rand.NewPCG(seed, 1)), durable: func() uint64 { return 0 }}
	c.FS = errorfs.Wrap(c.mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			c.maybeCrash()
		}
		return nil
	}))
	return c
}

func (c *crashes) arm(oneIn int, durable func() uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.oneIn, c.durable = oneIn, durable
}

func (c *crashes) maybeCrash() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.oneIn > 0 && c.random.IntN(c.oneIn) == 0 {
		durable := c.durable()
		kept := []int{0, 50, 100}[c.random.IntN(3)]
		c.images = append(c.images, crashImage{c.mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: c.random}), durable})
	}
}

// recoverAll opens each image, which must hold one of the states and then go on from it.
func (c *crashes) recoverAll(t *testing.T, states map[uint64]model) {
	equal(t, "there were crashes", len(c.images) > 0, true)
	for _, image := range c.images {
		p := newPair(t, c.random, got(Open("store", Options{FS: image.fs}))(t))
		position := p.store.Checkpoint().Position
		state, known := states[position]
		if p.model = state; !known || position < image.durable {
			t.Fatalf("recovered at position %d, after %d was flushed", position, image.durable)
		}
		p.audit()
		p.batch()
		p.auditSweep()
		must(t, p.store.Close())
		equal(t, "databases in the folder", len(got(image.fs.List("store"))(t)), 1)
	}
}

func TestCrashLeavesABatchNoOlderThanFlushed(t *testing.T) {
	forSeeds(t, 3, func(t *testing.T, random *rand.Rand) {
		fs := newCrashes(random.Uint64())
		p := newPair(t, random, open(t, "store", Options{FS: fs}))
		states := map[uint64]model{0: p.model}
		fs.arm(16, p.store.Flushed)
		for range 120 {
			p.batch()
			states[p.model.checkpoint.Position] = p.model
			switch random.IntN(15) {
			case 0:
				must(t, p.store.Flush())
			case 1:
				got(p.store.current().gen.db.AsyncFlush())(t) // as a full memtable would
			case 2:
				must(t, p.store.Defragment(t.Context()))
			}
		}
		shutDown(t, p.store)
		fs.arm(1, func() uint64 { return p.model.checkpoint.Position })
		fs.maybeCrash()
		fs.recoverAll(t, states)
	})
}

func TestCrashDuringFirstOpenLeavesAnEmptyStore(t *testing.T) {
	forSeeds(t, 1, func(t *testing.T, random *rand.Rand) {
		fs := newCrashes(random.Uint64())
		fs.arm(1, fs.durable)
		must(t, open(t, "store", Options{FS: fs}).Close())
		fs.recoverAll(t, map[uint64]model{0: newModel()})
	})
}

// The first flush after an Open starts a new manifest, and then a marker file that names it.
func TestCrashWhilePebbleChangesManifestLeavesOneWhole(t *testing.T) {
	forSeeds(t, 1, func(t *testing.T, random *rand.Rand) {
		fs := newCrashes(random.Uint64())
		fs.arm(1, fs.durable)
		must(t, open(t, "store", Options{FS: fs.mem}).Close())
		s := open(t, "store", Options{FS: errorfs.Wrap(fs.mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
			for i := 0; op.Kind == errorfs.OpRemove && strings.Contains(op.Path, "marker.manifest") && i < 60; i++ {
				fs.maybeCrash()
			}
			return nil
		}))})
		must(t, s.Begin().Commit(Checkpoint{}))
		shutDown(t, s)
		fs.recoverAll(t, map[uint64]model{0: newModel()})
	})
}

func TestCrashDuringRestoreLeavesOldOrNewState(t *testing.T) {
	forSeeds(t, 2, func(t *testing.T, random *rand.Rand) {
		fs := newCrashes(random.Uint64())
		p := newPair(t, random, open(t, "store", Options{FS: fs}))
		for range 20 {
			p.batch()
		}
		must(t, p.store.Flush())
		old := p.model
		stream := p.advanceElsewhere(20)
		fs.arm(1, p.store.Flushed)
		must(t, p.store.Restore(bytes.NewReader(stream)))
		equal(t, "flushed", p.store.Flushed(), p.model.checkpoint.Position)
		fs.maybeCrash()
		must(t, p.store.Close())
		fs.recoverAll(t, map[uint64]model{old.checkpoint.Position: old, p.model.checkpoint.Position: p.model})
	})
}

func TestRevisionSurvivesCrashAtEachStepOfCompactingItsDeletions(t *testing.T) {
	const keys, deletedAt = 2000, 2002
	fs := vfs.NewCrashableMem()
	s := open(t, "store", Options{FS: fs})
	commit(t, s, func(b *Batch) {
		for i := range keys {
			got(b.Put(putRequest(fmt.Sprint("k", i), "v"), Apply{}))(t)
		}
	})
	deleteRange(t, s, "k", "l")

	// A reader holds the sweep back, so that the test can take its steps.
	reader := got(s.acquire())(t)
	defer reader.release()
	compact(t, s, deletedAt)
	want := got(s.HashHistory(t.Context(), 0))(t)
	for next := (position{}); reader.gen.sweeper.progress.swept < deletedAt; {
		next = got(reader.gen.sweepStep(next, deletedAt))(t)
		must(t, s.Flush())
		after := open(t, "store", Options{FS: fs.CrashClone(vfs.CrashCloneCfg{})})
		equal(t, "hash", got(after.HashHistory(t.Context(), 0))(t), want)
		equal(t, "revision", after.Revision(), deletedAt)
		_, err := after.Range(t.Context(), &pb.RangeRequest{Key: []byte("k1"), Revision: deletedAt - 1})
		sameError(t, "read below the compaction", err, ErrCompacted)
		put(t, after, "a", "")
		equal(t, "next revision", after.Revision(), deletedAt+1)

		compact(t, after, deletedAt+1)
		must(t, after.WaitCompacted(t.Context(), deletedAt+1))
		must(t, walkHistory(after.current().gen.db, position{}, deletedAt, func(c *change) error {
			return fmt.Errorf("the change at %v was left behind", c.at)
		}))
		must(t, after.Close())
	}
}

func TestDamagedSnapshotIsRefusedAndChangesNothing(t *testing.T) {
	source, s := openInMemory(t), openInMemory(t)
	put(t, source, "a", "1")
	commit(t, source, func(b *Batch) { b.Set("t", []byte("k"), []byte("v")) })
	put(t, s, "old", "1")
	stream, before := streamOf(t, source), got(s.Hash(t.Context()))(t)
	for i := range stream {
		sameError(t, fmt.Sprint("cut at ", i), s.Restore(bytes.NewReader(stream[:i])), ErrBadSnapshot)
		flipped := bytes.Clone(stream)
		flipped[i] ^= 0x40
		sameError(t, fmt.Sprint("flip at ", i), s.Restore(bytes.NewReader(flipped)), ErrBadSnapshot)
	}
	equal(t, "hash", got(s.Hash(t.Context()))(t), before)
	must(t, s.Restore(bytes.NewReader(stream)))
	equal(t, "hash", got(s.Hash(t.Context()))(t), got(source.Hash(t.Context()))(t))
}

func TestFailedFlushStopsWritesAndKeepsFlushed(t *testing.T) {
	for name, fault := range map[string]errorfs.Op{
		"a table's write": {Kind: errorfs.OpFileWrite, Path: ".sst"},
		"a value's write": {Kind: errorfs.OpFileWriteAt, Path: ".values"},
		"a value's sync":  {Kind: errorfs.OpFileSyncData, Path: ".values"},
	} {
		t.Run(name, func(t *testing.T) { failFlush(t, fault) })
	}
}

func failFlush(t *testing.T, fault errorfs.Op) {
	var full atomic.Bool
	s := open(t, "store", Options{FS: errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if full.Load() && op.Kind == fault.Kind && strings.HasSuffix(op.Path, fault.Path) {
			return errorfs.ErrInjected
		}
		return nil
	}))})
	put(t, s, "a", "1")
	must(t, s.Flush())
	put(t, s, "a", "2")
	full.Store(true)
	sameError(t, "flush", s.Flush(), ErrStorage)
	equal(t, "flushed", s.Flushed(), 1)
	equal(t, "the value", string(got(s.Range(t.Context(), getRequest("a")))(t).Kvs[0].Value), "2")
	sameError(t, "commit", s.Begin().Commit(Checkpoint{Position: 3}), errorfs.ErrInjected)
	must(t, s.Close())
}

func TestDroppedBatchLeavesNoTrace(t *testing.T) {
	o := Options{FS: vfs.NewMem()}
	s := open(t, "store", o)
	put(t, s, "a", "1")
	must(t, s.Flush())
	want := got(s.Range(t.Context(), everything()))(t)
	b := s.Begin()
	got(b.Put(putRequest("a", "2"), Apply{}))(t)
	sameMessage(t, "after the drop", got(s.Range(t.Context(), everything()))(t), want)
	sameError(t, "commit", s.Begin().Commit(Checkpoint{}), ErrStorage)
	must(t, s.Close())
	sameMessage(t, "after a restart", got(open(t, "store", o).Range(t.Context(), everything()))(t), want)
}

func TestDamagedValueIsAnErrorAndNeverAnAnswer(t *testing.T) {
	o := Options{FS: vfs.NewMem()}
	s := open(t, "store", o)
	value := strings.Repeat("precious", 1000)
	put(t, s, "a", value)
	shutDown(t, s)
	for _, name := range got(o.FS.List(s.generationPath(1)))(t) {
		f := got(o.FS.OpenReadWrite(path.Join(s.generationPath(1), name), vfs.WriteCategoryUnspecified))(t)
		var content bytes.Buffer
		got(content.ReadFrom(f))(t)
		if at := bytes.Index(content.Bytes(), []byte(value)); at >= 0 {
			got(f.WriteAt([]byte("!"), int64(at)))(t)
		}
		must(t, f.Close())
	}

	s = open(t, "store", o)
	_, err := s.Range(t.Context(), everything())
	sameError(t, "range", err, ErrStorage)
	_, err = s.HashHistory(t.Context(), 0)
	sameError(t, "hash", err, ErrStorage)
	stream := s.NewWatchStream()
	must(t, stream.Add(t.Context(), &pb.WatchCreateRequest{Key: []byte("a"), StartRevision: 1}))
	_, err = stream.Next(t.Context())
	sameError(t, "watch", err, ErrStorage)
	b := s.Begin()
	_, err = b.Txn(&pb.TxnRequest{Compare: []*pb.Compare{{Key: []byte("a"), Target: pb.Compare_VALUE}}}, Apply{})
	sameError(t, "compare", err, ErrStorage)
	sameError(t, "commit", b.Commit(Checkpoint{Position: 2}), ErrStorage)
}

func TestStoreOfAnotherFormatIsRefused(t *testing.T) {
	o := Options{FS: vfs.NewMem()}
	s := open(t, "store", o)
	gen := s.current().gen
	gen.retire()
	gen.users.Wait()
	must(t, gen.db.Set(stateKey, appendNumbers(nil, formatVersion+1), pebble.NoSync))
	must(t, gen.db.Flush())
	must(t, s.Close())
	if _, err := Open("store", o); !errors.Is(err, ErrStorage) || !strings.Contains(err.Error(), "format 3") {
		t.Fatal(err)
	}
}

package mvcc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestCompactionGivesDiskBack(t *testing.T) {
	s, value := openInMemory(t), strings.Repeat("v", 8<<10)
	for i := range 5000 {
		put(t, s, strconv.Itoa(i%50), value)
	}
	eventually(t, "so many values cause a flush", func() bool { return s.Flushed() > 0 })
	must(t, s.Flush())
	equal(t, "the history is on disk", s.DiskBytes() > 40e6, true)
	compact(t, s, s.Revision())
	equal(t, "the content fell", s.Stats().ContentBytes < 5e5, true)
	eventually(t, "the disk is given back", func() bool { return s.DiskBytes() < 2e6 })
}

// discardAll overwrites the keys of filled, and has their old values leave the files.
func discardAll(t *testing.T, s *Store, keys int) {
	for i := range keys {
		put(t, s, fmt.Sprint("k", i), "new")
	}
	put(t, s, "last", "")
	compact(t, s, s.Revision())
	must(t, s.Defragment(t.Context()))
	equal(t, "the old values are gone", s.current().gen.values.DiskBytes() < 1000, true)
}

func TestSnapshotKeepsTheValuesThatAreCollectedMeanwhile(t *testing.T) {
	s := filled(t, 20, 1000)
	want, snapshot := streamOf(t, s), got(s.Snapshot())(t)
	defer snapshot.Close()
	discardAll(t, s, 20)
	var have bytes.Buffer
	got(snapshot.WriteTo(&have))(t)
	equal(t, "the snapshot is the same", bytes.Equal(have.Bytes(), want), true)
}

func TestQueuedEventFindsItsPreviousValueOrLeavesItOut(t *testing.T) {
	previous := func(between func(*Store)) string {
		s := openInMemory(t)
		put(t, s, "garbage", strings.Repeat("g", 100))
		put(t, s, "garbage", "")
		put(t, s, "k0", strings.Repeat("old", 1000))
		compact(t, s, s.Revision())
		var events []*event
		commit(t, s, func(b *Batch) {
			got(b.Put(putRequest("k0", "next"), Apply{}))(t)
			events = append(events, newEvent(&b.changes[0], b.gen.number))
		})
		between(s)
		encoded := got(events[0].encoded(s, true))(t)
		must(t, s.Err())
		return fmt.Sprint(bytes.Count(encoded, []byte("old")))
	}
	equal(t, "after a restore, which moves it", previous(func(s *Store) { must(t, s.Restore(bytes.NewReader(streamOf(t, s)))) }), "1000")
	equal(t, "after its file was packed", previous(func(s *Store) { must(t, s.Defragment(t.Context())) }), "1000")
	equal(t, "after it was collected", previous(func(s *Store) { discardAll(t, s, 1) }), "0")
}

func TestCollectionBesideABatchKeepsItsValuesAndCrashesWhole(t *testing.T) {
	forSeeds(t, 2, func(t *testing.T, random *rand.Rand) {
		fs := newCrashes(random.Uint64())
		p := newPair(t, random, open(t, "store", Options{FS: fs}))
		states := map[uint64]model{0: p.model}
		for i := range uint64(4) {
			for range 15 {
				p.batch()
				states[p.model.checkpoint.Position] = p.model
			}
			b := p.store.Begin()
			for range 8 {
				p.request(b)
			}
			fs.arm(int(2+i), p.store.Flushed)
			must(t, p.store.Defragment(t.Context()))
			fs.arm(0, p.store.Flushed)
			p.model.checkpoint = Checkpoint{Position: p.model.checkpoint.Position + 1, State: []byte("state")}
			must(t, b.Commit(p.model.checkpoint))
			states[p.model.checkpoint.Position] = p.model
			p.audit()
		}
		fs.recoverAll(t, states)
	})
}

// Each put's value is its revision.
func TestReadersBesideTheCollectorGetTheirValues(t *testing.T) {
	s := openInMemory(t)
	s.current().gen.values.FileBytes = 200
	var readers sync.WaitGroup
	done := make(chan struct{})
	defer readers.Wait()
	defer close(done)
	right := func(revision int64, value []byte) {
		if string(value) != fmt.Sprint(revision) {
			t.Errorf("revision %d has %q", revision, value)
		}
	}
	for _, read := range []func() error{
		func() error { return s.Defragment(t.Context()) },
		func() error {
			resp, err := s.Range(t.Context(), &pb.RangeRequest{Key: []byte("0"), RangeEnd: []byte{0}})
			for _, kv := range resp.GetKvs() {
				right(kv.ModRevision, kv.Value)
			}
			return err
		},
		func() error {
			snapshot, err := s.Snapshot()
			if err != nil {
				return err
			}
			defer snapshot.Close()
			return snapshot.History(func(c Change) error { right(c.KV.ModRevision, c.KV.Value); return nil })
		},
	} {
		readers.Go(func() {
			for {
				select {
				case <-done:
					return
				default:
				}
				if err := read(); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	for i := range 1000 {
		if put(t, s, strconv.Itoa(rand.IntN(40)), fmt.Sprint(s.Revision()+1)); i%10 == 0 {
			compact(t, s, s.Revision())
		}
		if i%200 == 0 {
			must(t, s.Defragment(t.Context()))
		}
	}
}

// failingPack fails the step that names a packed file, after it has taken effect.
type failingPack struct {
	vfs.FS
	meanwhile func()
}

func (f failingPack) Rename(from, to string) error {
	if err := f.FS.Rename(from, to); err != nil || filepath.Ext(to) != ".values" {
		return err
	}
	f.meanwhile()
	return syscall.EIO
}

// A store that went on would pack the same files again, in another grouping that the next start cannot tell from damage.
func TestAFailedDefragmentStopsTheStoreEvenIfItsCallerHasLeft(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	s := got(Open("store", Options{FS: failingPack{vfs.NewMem(), leave}}))(t)
	defer s.Close()
	put(t, s, "key", "old")
	put(t, s, "key", "new")
	compact(t, s, s.Revision())
	if err := s.Defragment(ctx); !errors.Is(err, syscall.EIO) || s.Err() == nil {
		t.Errorf("Defragment gave %v, and the store's error is %v", err, s.Err())
	}
}

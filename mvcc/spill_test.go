package mvcc

import (
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// putAgain runs puts that are a few bytes in the log and a whole value in the store.
func putAgain(t *testing.T, b *Batch, key string, times int) {
	for range times {
		got(b.Put(&pb.PutRequest{Key: []byte(key), IgnoreValue: true}, Apply{}))(t)
	}
}

func TestSmallRequestsThatWriteMuchDoNotPileUpInTheirBatch(t *testing.T) {
	s := openInMemory(t)
	value := strings.Repeat("v", 1<<20)
	put(t, s, "a", value)
	commit(t, s, func(b *Batch) {
		putAgain(t, b, "a", 40)
		equal(t, "the batch holds less than half of what it wrote", len(b.arena) < 20<<20, true)
		equal(t, "version before the commit", got(s.Range(t.Context(), getRequest("a")))(t).Kvs[0].Version, 1)
	})
	sameMessage(t, "a", got(s.Range(t.Context(), getRequest("a")))(t).Kvs[0], keyValue("a", value, 2, 42, 41))
}

func TestBatchesThatSpillAgreeWithModelAndCrashWhole(t *testing.T) {
	forSeeds(t, 3, func(t *testing.T, random *rand.Rand) {
		fs := newCrashes(random.Uint64())
		p := newPair(t, random, open(t, "store", Options{FS: fs}))
		p.store.spillBytes = 1 + random.IntN(3*changeBytes)
		states := map[uint64]model{0: p.model}
		for i := range 100 {
			committed, b := p.model, p.store.Begin()
			for range random.IntN(8) {
				p.request(b)
			}
			p.read(&committed)
			if i%10 == 9 {
				must(t, p.store.Flush())
				fs.arm(1, p.store.Flushed)
				fs.maybeCrash()
				fs.arm(0, p.store.Flushed)
			}
			p.model.checkpoint = Checkpoint{Position: uint64(i + 1), State: []byte("state")}
			must(t, b.Commit(p.model.checkpoint))
			states[uint64(i+1)] = p.model
		}
		p.audit()
		fs.recoverAll(t, states)
	})
}

func TestWatchesGetSpilledChangesWithTheirCommit(t *testing.T) {
	s := openInMemory(t)
	s.spillBytes = 1
	early, idle := watching(t, s, watchFrom("a", 0)), watching(t, s, watchFrom("b", 0))
	var late *WatchStream
	commit(t, s, func(b *Batch) {
		got(b.Put(putRequest("a", "1"), Apply{}))(t)
		putAgain(t, b, "a", 2)
		late = watching(t, s, watchFrom("a", 0))
		expectDue(t, early, "0@1 created")
		expectDue(t, late, "0@1 created")
	})
	equal(t, "watches that read from disk", s.Stats().SlowWatches, 2)
	expectDue(t, early, "0@4 2 3 4")
	expectDue(t, late, "0@4 2 3 4")
	expectDue(t, idle, "0@1 created")
}

func TestWriterThatWaitsForAFlushLearnsOfItsFailure(t *testing.T) {
	var failing atomic.Bool
	var once sync.Once
	stuck, fail := make(chan struct{}), make(chan struct{})
	s := got(Open("store", Options{FS: errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if failing.Load() && op.Kind == errorfs.OpCreate && strings.HasSuffix(op.Path, ".sst") {
			once.Do(func() { close(stuck) })
			<-fail
			return errorfs.ErrInjected
		}
		return nil
	}))}))(t)
	failing.Store(true)
	ended := make(chan error, 1)
	go func() {
		for r := putRequest("a", strings.Repeat("v", 1<<20)); ; {
			b := s.Begin()
			_, _ = b.Put(r, Apply{}) // Commit returns its error too.
			if err := b.Commit(Checkpoint{}); err != nil {
				ended <- err
				return
			}
		}
	}()
	<-stuck
	eventually(t, "the writer waits", func() bool { return waiting("(*Batch).Commit") })
	close(fail)
	eventually(t, "the commit returns", func() bool { return len(ended) > 0 })
	sameError(t, "commit", <-ended, errorfs.ErrInjected)
	must(t, s.Close())
}

// waiting tells whether a goroutine is blocked on a condition or a select below a function.
func waiting(function string) bool {
	stacks := make([]byte, 1<<20)
	for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		state, _, _ := strings.Cut(stack, "\n")
		if strings.Contains(stack, function) && (strings.Contains(state, "select") || strings.Contains(state, "sync.Cond.Wait")) {
			return true
		}
	}
	return false
}

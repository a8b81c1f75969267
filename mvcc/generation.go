package mvcc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/quorate-db/quorate/mvcc/internal/keytree"
	"github.com/quorate-db/quorate/mvcc/internal/values"
)

// The store's folder holds Pebble databases, numbered from 1. The highest is the store. A new
// one is built under another name, so renaming it is the one step that replaces the state.
const (
	generationPrefix = "generation-"
	incomingName     = "incoming"
)

// generation is one Pebble database, the value files beside it, and the memory that belongs to them.
type generation struct {
	store   *Store
	number  uint64
	db      *pebble.DB
	values  *values.Log
	head    head
	out     recordWriter // the writer's
	leases  leaseIndex
	cache   *valueCache
	sweeper sweeper
	flushes *flushWatcher
	note    flushedNote
	freed   freedBytes
	// descriptors and tableOptions are what a scrub checks Pebble's files by.
	descriptors  *descriptorFS
	tableOptions sstable.ReaderOptions
	// rewriting holds a token while the files are rewritten.
	rewriting chan struct{}
	// defragments counts the calls of Defragment that rewrite them, or wait to.
	defragments atomic.Int32

	// active ends when the generation is replaced or closed. Its users then leave.
	active context.Context
	retire context.CancelFunc
	users  sync.WaitGroup // background goroutines, snapshots and other long work
}

func (s *Store) generationPath(number uint64) string {
	return s.options.FS.PathJoin(s.dir, fmt.Sprintf("%s%06d", generationPrefix, number))
}

// listDatabases returns the highest generation, or 0, and the names of all other databases.
func (s *Store) listDatabases() (newest uint64, others []string, err error) {
	names, err := s.options.FS.List(s.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, nil, storageError("list the folder", err)
	}
	slices.Sort(names)
	for _, name := range names {
		digits, ours := strings.CutPrefix(name, generationPrefix)
		number, err := strconv.ParseUint(digits, 10, 64)
		if (ours && err == nil) || name == incomingName {
			others, newest = append(others, name), max(newest, number)
		}
	}
	return newest, slices.DeleteFunc(others, func(name string) bool { return s.path(name) == s.generationPath(newest) }), nil
}

// openNewest opens the highest generation, and clears away what a crash left of others.
func (s *Store) openNewest() (*generation, error) {
	newest, others, err := s.listDatabases()
	if err != nil {
		return nil, err
	}
	if newest == 0 {
		if err := s.buildIncoming(func(*Importer) error { return nil }); err != nil {
			return nil, err
		}
		return s.adoptIncoming(1)
	}
	// An earlier process may have died between renaming the newest and syncing its name.
	if err := syncFolder(s.options.FS, s.dir); err != nil {
		return nil, err
	}
	format, err := s.inspect(s.generationPath(newest))
	if err != nil {
		return nil, err
	}
	// This comes first, since on a full disk the database could not be opened beside them.
	for _, name := range others {
		s.remove(s.path(name))
	}
	if format != formatVersion {
		return s.migrate(newest)
	}
	return s.openGeneration(newest)
}

// removeLogs removes the logs that pebbleFS hides. If that fails, the next Open tries again.
func (s *Store) removeLogs(dir string) {
	names, _ := s.options.FS.List(dir)
	for _, name := range names {
		if isLog(name) {
			s.remove(s.options.FS.PathJoin(dir, name))
		}
	}
}

// adoptIncoming durably makes the incoming database the store.
func (s *Store) adoptIncoming(number uint64) (*generation, error) {
	if err := s.options.FS.Rename(s.options.FS.PathJoin(s.dir, incomingName), s.generationPath(number)); err != nil {
		return nil, storageError("rename the new database", err)
	}
	if err := syncFolder(s.options.FS, s.dir); err != nil {
		return nil, err
	}
	return s.openGeneration(number)
}

// remove deletes a database that is not the store. If that fails, the next Open tries again.
func (s *Store) remove(path string) {
	if err := s.options.FS.RemoveAll(path); err != nil {
		s.options.Log(true, fmt.Sprintf("remove %s: %v", path, err))
	}
}

func (s *Store) openGeneration(number uint64) (*generation, error) {
	s.removeLogs(s.generationPath(number))
	flushes := newFlushWatcher(s.healthy)
	o := s.pebbleOptions(flushes)
	descriptors, err := newDescriptorFS(o.FS, s.generationPath(number))
	if err != nil {
		return nil, err
	}
	o.FS, o.ErrorIfNotExists = descriptors, true
	o.EnsureDefaults()
	db, err := pebble.Open(s.generationPath(number), o)
	if err != nil {
		return nil, storageError("open the database", err)
	}
	g := &generation{store: s, number: number, db: db, flushes: flushes, rewriting: make(chan struct{}, 1), note: flushedNote{s.options.FS, s.generationPath(number)}}
	g.out = recordWriter{batch: db.NewBatch(pebble.WithMaxRetainedSizeBytes(retainedBytes)), flushes: flushes}
	g.descriptors, g.tableOptions = descriptors, o.MakeReaderOptions()
	g.cache = newValueCache(s.options.CacheBytes / 4 * 3)
	if err := cmp.Or(g.load(), s.Err()); err != nil {
		return nil, errors.Join(err, g.close())
	}
	g.active, g.retire = context.WithCancel(context.Background())
	for _, work := range []func() error{g.followFlushes, g.sweep} {
		g.users.Go(func() {
			if err := work(); err != nil && g.active.Err() == nil {
				s.fail(err)
			}
		})
	}
	return g, nil
}

// load builds the memory from the index, and reads no value.
func (g *generation) load() (err error) {
	if err := readRecord(g.db, stateKey, g.head.decode); err != nil {
		return err
	}
	if g.values, err = values.Open(g.store.options.FS, g.store.generationPath(g.number), g.head.valuesEnd); err == nil {
		err = g.values.Tidy()
	}
	if err != nil {
		return valuesError("open the values", err)
	}
	g.flushes.values.Store(g.values)
	g.flushes.due.Store(g.values.End())
	g.flushes.position.Store(g.head.checkpoint.Position)
	if err := g.removeSpilled(); err != nil {
		return err
	}
	if err := g.sweeper.load(g.db, g.head.state); err != nil {
		return err
	}
	g.freed.load(g.diskBytes(), &g.head.state, g.sweeper.progress.reclaimed-g.sweeper.progress.left)
	g.leases.keys = map[LeaseID]map[string]struct{}{}
	var keys keytree.Builder[treeVersion]
	err = walkIndex(g.db, allKeys, g.head.revision, func(it item) error {
		if keys.Add(it.key, it.forTree()); it.lease != 0 {
			g.leases.apply(leaseMove{key: string(it.key), to: it.lease})
		}
		return nil
	})
	g.head.keys = keyTree{keys.Tree()}
	return err
}

func (g *generation) diskBytes() int64 {
	m := g.db.Metrics()
	return int64(m.DiskSpaceUsage()-m.Table.Local.ObsoleteSize) + g.values.DiskBytes()
}

// close closes Pebble first, whose last flush may still be syncing values.
func (g *generation) close() error {
	err := g.db.Close()
	if g.values != nil {
		g.values.Close()
	}
	return err
}

func (g *generation) firstView() *view {
	return &view{state: g.head.state, keys: g.head.keys.frozen(), gen: g, readers: new(sync.WaitGroup)}
}

// quiesce returns once nothing uses the database. readers are those of the last view, which
// can no longer be acquired.
func (g *generation) quiesce(readers *sync.WaitGroup) {
	g.retire()
	readers.Wait()
	g.sweeper.awaitReaders()
	g.users.Wait()
}

// signal wakes the receiver of a channel of capacity 1, and never blocks.
func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

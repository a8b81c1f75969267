package mvcc

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/quorate-db/quorate/internal/uncached"
	"github.com/quorate-db/quorate/mvcc/internal/values"
)

// Scrub reads from the disk all that the store keeps there, and returns an ErrDamaged that names
// the first file which is not as it was written. It calls pace between pieces of work, with the
// bytes that it has read. The store goes on serving what is sound: see Suspect.
func (s *Store) Scrub(ctx context.Context, pace func(bytes int)) error {
	g, err := s.hold()
	if err != nil {
		return err
	}
	defer g.users.Done()
	// The tables come before the values, whose walk would meet their damage and fail the store.
	return g.scrub(ctx, pace, (*scrub).descriptors, (*scrub).tables, (*scrub).values)
}

// scrub takes the steps until one fails. The caller holds the generation.
func (g *generation) scrub(ctx context.Context, pace func(bytes int), steps ...func(*scrub) error) (err error) {
	work, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(g.active, cancel)()
	c := &scrub{ctx: work, gen: g, disk: &uncachedFS{FS: g.store.options.FS, pace: pace}}
	for _, step := range steps {
		if err = step(c); err != nil {
			break
		}
	}
	if work.Err() != nil { // A generation that was replaced leaves nothing to scrub.
		return cmp.Or(ctx.Err(), g.store.writable())
	}
	if errors.Is(err, ErrDamaged) {
		return &diskError{err, c.disk.last}
	}
	return err
}

// diskError is damage to a file on the disk, of which the kernel's cache may hold the last good copy.
type diskError struct {
	error
	path string
}

func (e *diskError) Unwrap() error { return e.error }

// Suspect fails the store for the damage that Scrub or HashHistoryPaced has found, as a read of it
// would have. The kernel forgets the file, so that the next Open judges what is on the disk.
func (s *Store) Suspect(damage error) {
	if onDisk, is := errors.AsType[*diskError](damage); is {
		if f, err := s.options.FS.Open(onDisk.path); err == nil {
			uncached.Forget(f)
			_ = f.Close() // Nothing was written.
		}
	}
	s.fail(damage)
}

// scrub is one pass over a generation.
type scrub struct {
	ctx  context.Context
	gen  *generation
	disk *uncachedFS
}

func (c *scrub) descriptors() error { return c.gen.descriptors.check(c.disk) }

func (c *scrub) tables() error {
	tables, err := c.listTables()
	if err != nil {
		return err
	}
	for _, table := range tables {
		if err := c.ctx.Err(); err != nil {
			return err
		}
		path := tablePath(c.disk, c.gen.store.generationPath(c.gen.number), &table)
		damage := checkTable(c.disk, path, &table, c.gen.tableOptions)
		if damage == nil {
			continue
		}
		// A merge may have deleted it meanwhile.
		now, err := c.listTables()
		if err != nil || slices.ContainsFunc(now, func(t pebble.SSTableInfo) bool { return t.BackingSSTNum == table.BackingSSTNum }) {
			return cmp.Or(err, unreadable(path, damage))
		}
	}
	return nil
}

func (c *scrub) listTables() ([]pebble.SSTableInfo, error) {
	levels, err := c.gen.db.SSTables()
	return slices.Concat(levels...), storageError("list the tables", err)
}

// values checks one file at a time, so that it holds back the space of only one.
func (c *scrub) values() error {
	var committed state
	if err := readRecord(c.gen.db, stateKey, committed.decode); err != nil {
		return err
	}
	var next position
	for address := int64(0); address < committed.valuesEnd; {
		file, end, err := c.reopenValues(address)
		if file == nil {
			return err
		}
		// The walk begins after the file was opened, so it names no value that was collected before.
		visited, from := 0, next
		next = endOf(committed.revision)
		err = walkHistory(c.gen.db, from, committed.revision, func(ch *change) error {
			if ch.address >= end {
				next = ch.at
				return errStop
			}
			if visited++; visited%stepChanges == 0 {
				c.disk.pace(0)
			}
			_, err := file.Read(ch.place(ch.key))
			return cmp.Or(valuesError("read a value", err), c.ctx.Err())
		})
		if file.Close(); err != nil {
			return err
		}
		address = end
	}
	return nil
}

func (c *scrub) reopenValues(address int64) (*values.Reader, int64, error) {
	select {
	case c.gen.rewriting <- struct{}{}:
		defer func() { <-c.gen.rewriting }()
	case <-c.ctx.Done():
		return nil, 0, c.ctx.Err()
	}
	// A rest would hold up the collector.
	pace, read := c.disk.pace, 0
	c.disk.pace = func(bytes int) { read += bytes }
	defer func() { c.disk.pace, c.disk.unpaced = pace, read }()
	file, end, err := c.gen.values.Reopen(c.disk, address)
	return file, end, valuesError("open the values", err)
}

// uncachedFS opens files whose reads go to the disk, and are paced.
type uncachedFS struct {
	vfs.FS
	pace    func(bytes int)
	unpaced int    // bytes that pace has yet to hear of
	last    string // the file that was opened last
}

func (fs *uncachedFS) Open(name string, _ ...vfs.OpenOption) (vfs.File, error) {
	f, err := fs.FS.Open(name)
	if err != nil {
		return nil, err
	}
	fs.last = name
	return uncachedFile{f, uncached.NewReader(f, func(bytes int) {
		bytes, fs.unpaced = bytes+fs.unpaced, 0
		fs.pace(bytes)
	})}, nil
}

type uncachedFile struct {
	vfs.File
	reader *uncached.Reader
}

func (f uncachedFile) ReadAt(p []byte, offset int64) (int, error) { return f.reader.ReadAt(p, offset) }

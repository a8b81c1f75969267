package mvcc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"

	"github.com/quorate-db/quorate/mvcc/internal/values"
)

// inspection looks for damage in a database before it is opened for writing. It changes
// nothing, so a database that fails it opens again once its files are put right.
type inspection struct {
	fs       vfs.FS
	dir      string
	options  *pebble.Options
	manifest string
	// thorough reads every block and every value.
	thorough bool
	state    state // as found
}

// inspect returns the format of the database in dir, or an ErrDamaged that names the file if it is not whole.
func (s *Store) inspect(dir string) (format int64, err error) {
	in := inspection{fs: s.options.FS, dir: dir, options: s.pebbleOptions(newFlushWatcher(s.healthy)), thorough: s.has(suspectName)}
	// Taken here, since Open would fail for a lock as it does for damage.
	if in.options.Lock, err = pebble.LockDirectory(dir, in.fs); err != nil {
		return 0, storageError("lock "+dir, err)
	}
	err = cmp.Or(in.run(), storageError("unlock "+dir, in.options.Lock.Close()))
	if err == nil && in.thorough {
		s.options.Log(true, "a read met damage before this start, but the whole store has now been read and is sound")
		s.remove(s.path(suspectName))
	}
	return in.state.format, err
}

func (in *inspection) run() (err error) {
	if rejection, found := readNote(in.fs, in.fs.PathJoin(in.dir, rejectedName)); found {
		return fmt.Errorf("%w: %s says: %s", ErrDamaged, in.fs.PathJoin(in.dir, rejectedName), rejection.Cause)
	}
	if err := in.format(); err != nil {
		return err
	}
	if in.manifest, err = in.marker("manifest"); err != nil {
		return err
	}
	manifest := in.fs.PathJoin(in.dir, in.manifest)
	in.options.ReadOnly, in.options.DisableConsistencyCheck = true, true
	in.options.EnsureDefaults()
	db, err := pebble.Open(in.dir, in.options)
	if err != nil {
		return unreadable(manifest+" or the OPTIONS file beside it", err)
	}
	defer func() { err = cmp.Or(err, storageError("close", db.Close())) }()
	if err := in.tables(db); err != nil {
		return err
	}

	flushed, _, err := flushedNote{in.fs, in.dir}.read()
	if err != nil {
		return err
	}
	s := &in.state
	switch err := readRecord(db, stateKey, s.decode); {
	case errors.Is(err, errMissing):
		return unreadable(manifest, errors.New("it lists no table with the store's state"))
	case err != nil:
		return err
	case s.checkpoint.Position < flushed:
		return unreadable(manifest, fmt.Errorf("it ends at position %d, but %d was flushed", s.checkpoint.Position, flushed))
	case s.format != formatVersion:
		return nil // The migration reads all of it.
	}
	log, err := values.Open(in.fs, in.dir, s.valuesEnd)
	if err != nil {
		return valuesError("open the values", err)
	}
	defer log.Close()
	if !in.thorough {
		return nil
	}
	return checkRecords(db, log, s)
}

// format refuses the sound database of a later release, which would fail to open as a damaged one does.
func (in *inspection) format() error {
	digits, err := in.marker("format-version")
	if format, _ := strconv.ParseUint(digits, 10, 64); format > uint64(pebble.FormatNewest) {
		return fmt.Errorf("%w: %s has Pebble's format %d, and this build reads up to %d", ErrStorage, in.dir, format, pebble.FormatNewest)
	}
	return err
}

// marker returns the value of one of the empty files in whose names Pebble keeps one.
func (in *inspection) marker(name string) (string, error) {
	value, err := atomicfs.ReadMarker(in.fs, in.dir, name)
	if err == nil && value == "" {
		err = errors.New("there is no such file")
	}
	return value, unreadable(in.fs.PathJoin(in.dir, "marker."+name+".*"), err)
}

func (in *inspection) tables(db *pebble.DB) error {
	levels, err := db.SSTables()
	if err != nil { // One is missing, and the error gives its number.
		return unreadable(in.fs.PathJoin(in.dir, "*.sst")+", the tables of "+in.manifest, err)
	}
	for _, level := range levels {
		for _, table := range level {
			path := tablePath(in.fs, in.dir, &table)
			if err := in.table(path, &table); err != nil {
				return unreadable(path+", a table of "+in.manifest, err)
			}
		}
	}
	return nil
}

func (in *inspection) table(path string, table *pebble.SSTableInfo) error {
	switch info, err := in.fs.Stat(path); {
	case err != nil:
		return err
	case uint64(info.Size()) != table.Size:
		return fmt.Errorf("it has %d bytes in place of %d", info.Size(), table.Size)
	case !in.thorough:
		return nil
	}
	return checkTable(in.fs, path, table, in.options.MakeReaderOptions())
}

func tablePath(fs vfs.FS, dir string, table *pebble.SSTableInfo) string {
	return fs.PathJoin(dir, table.BackingSSTNum.String()+".sst")
}

// checkTable reads every block of a table, past Pebble's caches.
func checkTable(fs vfs.FS, path string, table *pebble.SSTableInfo, options sstable.ReaderOptions) error {
	file, err := fs.Open(path)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	options.CacheOpts.FileNum = table.BackingSSTNum // for its errors
	reader, err := sstable.NewReader(context.Background(), readable, options)
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	return cmp.Or(reader.ValidateBlockChecksums(), reader.Close())
}

// checkRecords reads every value, and finds what no checksum does: a record that was already wrong
// when it was written.
func checkRecords(db pebble.Reader, log *values.Log, s *state) error {
	from := log.NewReader()
	defer from.Close()
	var size int64
	err := walkHistory(db, position{}, s.revision, func(c *change) error {
		size += c.size
		_, err := from.Read(c.place(c.key))
		return valuesError("read a value", err)
	})
	if err = cmp.Or(err, s.checkHistoryBytes(size)); err != nil {
		return err
	}
	return walkIndex(db, allKeys, s.revision, func(it item) error {
		v, err := readVersion(db, it.at, it.key)
		if err == nil && v != it.version {
			err = damaged("index, which differs from the history", it.key)
		}
		return err
	})
}

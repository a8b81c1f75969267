package mvcc

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// unpackFormat1 durably copies a store that release 0.1 wrote, and returns the snapshot that it
// gave of it. The store has leases, side tables, half a sweep, and the spill of an unfinished batch.
func unpackFormat1(t *testing.T, to vfs.FS) (snapshot []byte) {
	archive := got(zip.OpenReader("testdata/format-1.zip"))(t)
	defer archive.Close()
	must(t, to.MkdirAll(firstDatabase, 0o700))
	for _, name := range got(fs.Glob(archive, firstDatabase+"/*"))(t) {
		f := got(to.Create(name, vfs.WriteCategoryUnspecified))(t)
		got(f.Write(got(fs.ReadFile(archive, name))(t)))(t)
		must(t, errors.Join(f.Sync(), f.Close()))
	}
	must(t, errors.Join(syncFolder(to, firstDatabase), syncFolder(to, "store"), syncFolder(to, "")))
	return got(fs.ReadFile(archive, "snapshot"))(t)
}

// expectFormat1Content opens the store and compares it with what release 0.1 said of it.
func expectFormat1Content(t *testing.T, files vfs.FS, snapshot []byte) {
	t.Helper()
	s, ctx := open(t, "store", Options{FS: files}), t.Context()
	equal(t, "the snapshot is the same", bytes.Equal(streamOf(t, s), snapshot), true)
	sums := [...]uint32{got(s.Hash(ctx))(t).Sum, got(s.HashHistory(ctx, 0))(t).Sum, got(s.HashKV(ctx, 0))(t).Sum, got(s.HashKV(ctx, 960))(t).Sum}
	equal(t, "the hashes", sums, [...]uint32{106914128, 1545770855, 135901207, 974364414})
	equal(t, "the figures", s.Stats(), Stats{Keys: 108, ContentBytes: 13355})
	equal(t, "flushed", s.Flushed(), 152)
	must(t, s.Defragment(ctx))
	equal(t, "the snapshot after the sweep is the same", bytes.Equal(streamOf(t, s), snapshot), true)
	must(t, s.Close())
	equal(t, "the folder", fmt.Sprint(got(files.List("store"))(t)), "[generation-000002]")
}

// newestFormat returns the number by which release 0.1 takes or refuses a store.
func newestFormat(t *testing.T, files vfs.FS) (format int64) {
	s := &Store{dir: "store", options: Options{FS: files}}
	newest, _, err := s.listDatabases()
	must(t, err)
	db := got(pebble.Open(s.generationPath(newest), &pebble.Options{FS: files, ReadOnly: true, Logger: pebbleLog(func(bool, string) {})}))(t)
	defer db.Close()
	must(t, readRecord(db, stateKey, func(record []byte) error {
		format = (&decoder{rest: record}).number()
		return nil
	}))
	return format
}

func TestFormat1OpensWholeAfterACrashAtEachStepOfItsMigration(t *testing.T) {
	forSeeds(t, 1, func(t *testing.T, random *rand.Rand) {
		files := newCrashes(random.Uint64())
		snapshot := unpackFormat1(t, files)
		old := fmt.Sprint(filesOf(t, files, firstDatabase))
		files.arm(1, files.durable)
		must(t, open(t, "store", Options{FS: files}).Close())
		files.arm(0, files.durable)
		expectFormat1Content(t, files, snapshot)

		formats := map[int64]int{}
		for _, image := range files.images {
			format := newestFormat(t, image.fs)
			if formats[format]++; format == 1 {
				equal(t, "the old database is unchanged", fmt.Sprint(filesOf(t, image.fs, firstDatabase)) == old, true)
			}
			expectFormat1Content(t, image.fs, snapshot)
		}
		equal(t, fmt.Sprint("crashes left both formats: ", formats), formats[1] > 0 && formats[2] > 0, true)
	})
}

func TestMigrationThatFillsTheDiskLosesNothing(t *testing.T) {
	t.Parallel()
	for first, reached := int64(1), true; reached; first++ {
		mem := vfs.NewMem()
		snapshot := unpackFormat1(t, mem)
		var writes atomic.Int64
		s, err := Open("store", Options{SetAside: true, FS: errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpFileClose && writes.Add(1) >= first {
				return syscall.ENOSPC
			}
			return nil
		}))})
		if err == nil {
			must(t, s.Close())
		} else if !errors.Is(err, syscall.ENOSPC) || errors.Is(err, ErrDamaged) {
			t.Fatalf("write %d: %v", first, err)
		}
		reached = writes.Load() >= first
		expectFormat1Content(t, mem, snapshot)
	}
}

func TestDamagedFormat1IsNotMigrated(t *testing.T) {
	mem := vfs.NewMem()
	snapshot := unpackFormat1(t, mem)
	table := path.Join(firstDatabase, "000023.sst")
	sound := filesOf(t, mem, firstDatabase)[table]
	rewrite(t, mem, table, flipped(sound, strings.LastIndex(sound[:len(sound)*3/4], "key/")))
	_, err := Open("store", Options{FS: mem})
	expectDamage(t, err, table)
	rewrite(t, mem, table, sound)
	expectFormat1Content(t, mem, snapshot)
}

func TestFormat1ThatLacksARecordIsNotMigrated(t *testing.T) {
	mem := vfs.NewMem()
	unpackFormat1(t, mem)
	db := got(pebble.Open(firstDatabase, &pebble.Options{FS: mem, Logger: pebbleLog(func(bool, string) {})}))(t)
	must(t, errors.Join(db.Delete(appendHistoryKey(nil, position{rev: 1000}), nil), db.Flush(), db.Close()))
	_, err := Open("store", Options{FS: mem})
	expectDamage(t, err, "in place of 13355")
}

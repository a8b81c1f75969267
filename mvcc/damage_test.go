package mvcc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

const firstDatabase = "store/generation-000001"

var precious = strings.Repeat("precious", 1000)

// flushedThrice returns a closed store at position 3, with a flush for each.
func flushedThrice(t *testing.T) vfs.FS {
	fs := vfs.NewMem()
	s := open(t, "store", Options{FS: fs})
	for _, key := range []string{"a", "b", "c"} {
		put(t, s, key, key+precious)
		must(t, s.Flush())
	}
	must(t, s.Close())
	return fs
}

// filesOf returns the contents of the files in a folder, by path.
func filesOf(t *testing.T, fs vfs.FS, dir string) map[string]string {
	files := map[string]string{}
	for _, name := range got(fs.List(dir))(t) {
		f := got(fs.Open(path.Join(dir, name)))(t)
		files[path.Join(dir, name)] = string(got(io.ReadAll(f))(t))
		must(t, f.Close())
	}
	return files
}

func rewrite(t *testing.T, fs vfs.FS, name, content string) {
	f := got(fs.Create(name, vfs.WriteCategoryUnspecified))(t)
	got(io.WriteString(f, content))(t)
	must(t, f.Close())
}

func flipped(content string, at int) string {
	b := []byte(content)
	b[at] ^= 1 << (at % 8)
	return string(b)
}

// flipValue damages the value of b, and returns its file.
func flipValue(t *testing.T, fs vfs.FS) (name, sound string) {
	for name, content := range filesOf(t, fs, firstDatabase) {
		if at := strings.Index(content, "b"+precious); at >= 0 {
			rewrite(t, fs, name, flipped(content, at+100))
			return name, content
		}
	}
	t.Fatal("no file has the value")
	return "", ""
}

func expectDamage(t *testing.T, err error, naming string) {
	t.Helper()
	if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), naming) {
		t.Fatalf("want damage that names %s, got %v", naming, err)
	}
}

func expectThreeKeys(t *testing.T, s *Store) {
	t.Helper()
	kvs := got(s.Range(t.Context(), everything()))(t).Kvs
	equal(t, "keys", len(kvs), 3)
	for _, kv := range kvs {
		equal(t, "the value is right", string(kv.Value) == string(kv.Key)+precious, true)
	}
	must(t, s.Close())
}

// Pebble by itself would open an older state, and delete the tables of the newer.
func TestDamagedManifestIsRefusedAndNoFileChanges(t *testing.T) {
	fs := flushedThrice(t)
	files := filesOf(t, fs, firstDatabase)
	var manifest string
	for name := range files {
		if strings.HasPrefix(path.Base(name), "MANIFEST") {
			manifest = max(manifest, name)
		}
	}
	sound := files[manifest]
	for at := 0; at < len(sound); at += 3 {
		for _, files[manifest] = range []string{sound[:at], flipped(sound, at)} {
			rewrite(t, fs, manifest, files[manifest])
			_, err := Open("store", Options{FS: fs})
			expectDamage(t, err, path.Base(manifest))
			equal(t, "the files are unchanged", fmt.Sprint(filesOf(t, fs, firstDatabase)) == fmt.Sprint(files), true)
		}
	}
	rewrite(t, fs, manifest, sound)
	expectThreeKeys(t, open(t, "store", Options{FS: fs}))
}

func TestDamagedValueFailsTheStoreUntilItIsPutBack(t *testing.T) {
	fs := flushedThrice(t)
	table, sound := flipValue(t, fs)
	s := open(t, "store", Options{FS: fs})
	snapshot := got(s.Snapshot())(t)
	var stream bytes.Buffer
	_, err := snapshot.WriteTo(&stream)
	sameError(t, "snapshot", err, ErrDamaged)
	sameError(t, "its receiver", openInMemory(t).Restore(&stream), ErrBadSnapshot)
	must(t, snapshot.Close())
	<-s.Failed()
	expectDamage(t, s.Err(), table)
	must(t, s.Close())

	_, err = Open("store", Options{FS: fs})
	expectDamage(t, err, table)
	rewrite(t, fs, table, sound)
	expectThreeKeys(t, open(t, "store", Options{FS: fs}))
}

func TestFileThatIsMissingOrCutIsNamedAtTheStart(t *testing.T) {
	fs := flushedThrice(t)
	for name, sound := range filesOf(t, fs, firstDatabase) {
		if ext := path.Ext(name); ext == ".sst" || ext == ".values" {
			rewrite(t, fs, name, sound[:len(sound)-1])
			_, err := Open("store", Options{FS: fs})
			expectDamage(t, err, name)
			must(t, fs.Remove(name))
			_, err = Open("store", Options{FS: fs})
			expectDamage(t, err, strings.TrimSuffix(path.Base(name), ext))
			rewrite(t, fs, name, sound)
		}
	}
	expectThreeKeys(t, open(t, "store", Options{FS: fs}))
}

func TestDamagedTableIsNamed(t *testing.T) {
	fs := flushedThrice(t)
	for name, sound := range filesOf(t, fs, firstDatabase) {
		if path.Ext(name) == ".sst" {
			rewrite(t, fs, name, flipped(sound, 10))
			_, err := Open("store", Options{FS: fs})
			expectDamage(t, err, name)
			rewrite(t, fs, name, sound)
		}
	}
	expectThreeKeys(t, open(t, "store", Options{FS: fs}))
}

// markerOf returns the path of one of Pebble's markers in the first database.
func markerOf(t *testing.T, fs vfs.FS, kind string) string {
	names := got(fs.List(firstDatabase))(t)
	return path.Join(firstDatabase, names[slices.IndexFunc(names, func(name string) bool { return strings.HasPrefix(name, "marker."+kind) })])
}

// Any of them may be the last copy: the first, or one that a repair had filled.
func TestEveryDamagedStoreIsKeptAsideUntilRepaired(t *testing.T) {
	fs := flushedThrice(t)
	o := Options{FS: fs, SetAside: true}
	asides := []string{"store/damaged", "store/damaged-2", "store/damaged-3"}
	for round := range asides {
		must(t, fs.Remove(markerOf(t, fs, "manifest")))
		s := open(t, "store", o)
		equal(t, "position", s.Checkpoint().Position, 0)
		for _, aside := range asides[:round+1] {
			equal(t, aside+" has its data", strings.Contains(fmt.Sprint(filesOf(t, fs, aside)), precious), true)
		}
		put(t, s, "k", precious)
		shutDown(t, s)
	}
	must(t, fs.Rename(asides[1], "store/damaged-copy"))
	open(t, "store", o).Repaired()
	equal(t, "the folder", fmt.Sprint(slices.Sorted(slices.Values(got(fs.List("store"))(t)))), "[damaged-copy generation-000001]")
}

func TestStoreThatWasSetAsideCanBePutBack(t *testing.T) {
	fs := flushedThrice(t)
	o, marker := Options{FS: fs, SetAside: true}, markerOf(t, fs, "manifest")
	must(t, fs.Remove(marker))
	must(t, open(t, "store", o).Close())
	must(t, fs.RemoveAll(firstDatabase))
	must(t, fs.Rename("store/damaged", firstDatabase))
	rewrite(t, fs, marker, "")
	expectThreeKeys(t, open(t, "store", o))
}

func TestStoreOfALaterReleaseIsRefusedAndNotSetAside(t *testing.T) {
	fs := flushedThrice(t)
	marker := markerOf(t, fs, "format-version")
	later := strings.TrimSuffix(marker, path.Ext(marker)) + ".999"
	must(t, fs.Rename(marker, later))
	o := Options{FS: fs, SetAside: true}
	if _, err := Open("store", o); !errors.Is(err, ErrStorage) || errors.Is(err, ErrDamaged) {
		t.Fatalf("got %v", err)
	}
	must(t, fs.Rename(later, marker))
	expectThreeKeys(t, open(t, "store", o))
}

func TestPassingFaultSetsNothingAside(t *testing.T) {
	mem := flushedThrice(t)
	var fault atomic.Pointer[syscall.Errno]
	// In the background, Pebble would read its tables for statistics, and might meet the fault first.
	o := Options{SetAside: true, Foreground: true, FS: errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if errno := fault.Load(); errno != nil && op.Kind == errorfs.OpFileReadAt {
			return *errno
		}
		return nil
	}))}
	s := open(t, "store", o)
	fault.Store(new(syscall.EIO))
	_, err := s.Range(t.Context(), everything())
	sameError(t, "range", err, ErrStorage)
	expectDamage(t, s.Err(), ".values")
	must(t, s.Close())

	fault.Store(new(syscall.ENOMEM))
	_, err = Open("store", o)
	sameError(t, "open", err, syscall.ENOMEM)
	fault.Store(nil)
	expectThreeKeys(t, open(t, "store", o))
	equal(t, "the folder", fmt.Sprint(got(mem.List("store"))(t)), "[generation-000001]")
}

// The collector would take its value for garbage.
func TestRecordThatIsMissingBehindSoundChecksumsIsFoundAndCostsNoValue(t *testing.T) {
	o := Options{FS: flushedThrice(t)}
	s := open(t, "store", o)
	must(t, s.current().gen.db.Delete(appendHistoryKey(nil, position{rev: 2}), pebble.NoSync))
	must(t, s.Flush())
	sameError(t, "defragment", s.Defragment(t.Context()), ErrDamaged)
	expectThreeKeys(t, s)
	_, err := Open("store", o)
	sameError(t, "open", err, ErrDamaged)
}

// workThroughFaults takes a store through all that writes files, as far as it gets.
// At position n the store has n keys.
func workThroughFaults(t *testing.T, fs vfs.FS, streamAt2 []byte) (flushed uint64, err error) {
	s, err := Open("store", Options{FS: fs})
	if err != nil {
		return 0, err
	}
	add := func() error {
		b, next := s.Begin(), s.Checkpoint().Position+1
		_, first := b.Put(putRequest(fmt.Sprint(next), "garbage"), Apply{})
		_, second := b.Put(putRequest(fmt.Sprint(next), "v"), Apply{})
		_, third := b.Put(putRequest("1", "v"), Apply{})
		return errors.Join(first, second, third, b.Compact(b.Revision()), b.Commit(Checkpoint{Position: next}))
	}
	restore := func() error { return s.Restore(bytes.NewReader(streamAt2)) }
	defragment := func() error { return s.Defragment(t.Context()) }
	for _, step := range []func() error{add, s.Flush, restore, add, defragment} {
		if err = step(); err != nil {
			// Its owner must not try for ever. Pebble reports a compaction's failure after it has answered.
			eventually(t, fmt.Sprint("the store fails after ", err), func() bool { return s.Err() != nil })
			break
		}
	}
	flushed = s.Flushed()
	return flushed, errors.Join(err, s.Close())
}

func TestEachFailedWriteEndsInAnErrorAndLosesNothingFlushed(t *testing.T) {
	source := openInMemory(t)
	put(t, source, "1", "v")
	put(t, source, "2", "v")
	stream := streamOf(t, source)
	for name, lasting := range map[string]bool{"once": false, "for good": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			failures := 0
			for first, reached := int64(1), true; reached; first++ {
				mem := vfs.NewMem()
				var writes atomic.Int64
				flushed, err := workThroughFaults(t, errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
					if op.Kind.ReadOrWrite() != errorfs.OpIsWrite || op.Kind == errorfs.OpFileClose {
						return nil
					}
					if n := writes.Add(1); n == first || lasting && n > first {
						return syscall.ENOSPC
					}
					return nil
				})), stream)
				reached = writes.Load() >= first
				if err != nil {
					failures++
					if !errors.Is(err, ErrStorage) || !errors.Is(err, syscall.ENOSPC) || errors.Is(err, ErrDamaged) {
						t.Fatalf("write %d: %v", first, err)
					}
				}
				s, err := Open("store", Options{FS: mem})
				if err != nil {
					t.Fatalf("after write %d: %v", first, err)
				}
				position, keys := s.Checkpoint().Position, len(got(s.Range(t.Context(), everything()))(t).Kvs)
				if position < flushed || uint64(keys) != position {
					t.Fatalf("after write %d: %d keys at position %d, and %d was flushed", first, keys, position, flushed)
				}
				must(t, s.Close())
			}
			equal(t, fmt.Sprint(failures, " failures are many"), failures > 100, true)
		})
	}
}

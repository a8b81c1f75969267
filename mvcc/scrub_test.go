package mvcc

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

func unpaced(int) {}

func TestScrubFindsDamageToEachKindOfFile(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{Foreground: true})
	for _, key := range []string{"a", "a", "b"} {
		put(t, s, key, key+precious)
	}
	compact(t, s, s.Revision())
	must(t, s.Defragment(t.Context())) // It leaves a packed file.
	put(t, s, "c", precious)
	must(t, s.Flush())
	got(s.Range(t.Context(), everything()))(t) // The caches must not hide anything.

	for _, pattern := range []string{"*-*.values", "????????????????.values", "*.sst", "MANIFEST-*", "OPTIONS-*"} {
		paths := got(filepath.Glob(filepath.Join(dir, "gen*", pattern)))(t)
		path := paths[len(paths)-1]
		sound := got(os.ReadFile(path))(t)
		for _, content := range []string{flipped(string(sound), 20), flipped(string(sound), len(sound)-1), string(sound[:len(sound)-1])} {
			must(t, os.WriteFile(path, []byte(content), 0o600))
			expectDamage(t, s.Scrub(t.Context(), unpaced), filepath.Base(path))
		}
		must(t, os.WriteFile(path, sound, 0o600))
		must(t, os.Rename(path, path+".away"))
		expectDamage(t, s.Scrub(t.Context(), unpaced), filepath.Base(path))
		must(t, os.Rename(path+".away", path))
		must(t, s.Scrub(t.Context(), unpaced))
	}
	must(t, s.Err())
}

func TestPacedHashReportsDamageAndFailsNothing(t *testing.T) {
	for _, pattern := range []string{"*.values", "*.sst"} {
		dir := t.TempDir()
		s := open(t, dir, Options{Foreground: true})
		put(t, s, "a", precious)
		must(t, s.Flush())
		path := got(filepath.Glob(filepath.Join(dir, "gen*", pattern)))(t)[0]
		must(t, os.WriteFile(path, []byte(flipped(string(got(os.ReadFile(path))(t)), 20)), 0o600))
		_, err := s.HashHistoryPaced(t.Context(), 0, func() {})
		expectDamage(t, err, filepath.Base(path))
		must(t, s.Err())
	}
}

// openCounter counts how often one file is opened.
type openCounter struct {
	vfs.FS
	name  string
	opens atomic.Int32
}

func (c *openCounter) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if name == c.name {
		c.opens.Add(1)
	}
	return c.FS.Open(name, options...)
}

func TestOnlySuspectEvictsTheDamagedFile(t *testing.T) {
	fs := &openCounter{FS: flushedThrice(t)}
	fs.name, _ = flipValue(t, fs.FS)
	s := open(t, "store", Options{FS: fs})
	fs.opens.Store(0)
	damage := s.Scrub(t.Context(), unpaced)
	equal(t, "opens, to read it", fs.opens.Swap(0), 1)
	s.Suspect(damage)
	equal(t, "opens, to evict it", fs.opens.Load(), 1)
}

func TestScrubChecksTheManifestBeforeTheFirstFlush(t *testing.T) {
	fs := flushedThrice(t)
	s := open(t, "store", Options{FS: fs})
	must(t, s.Scrub(t.Context(), unpaced))
	name := got(atomicfs.ReadMarker(fs, firstDatabase, "manifest"))(t)
	rewrite(t, fs, fs.PathJoin(firstDatabase, name), "garbage")
	expectDamage(t, s.Scrub(t.Context(), unpaced), name)
}

func TestScrubAndPacedHashAreNotMisledByAChangingStore(t *testing.T) {
	s := open(t, t.TempDir(), Options{})
	var passes atomic.Int32
	var stopped atomic.Bool
	var scrubbing sync.WaitGroup
	defer scrubbing.Wait()
	defer stopped.Store(true)
	scrubbing.Go(func() {
		for ; !stopped.Load(); passes.Add(1) {
			if err := s.Scrub(t.Context(), unpaced); err != nil {
				t.Error(err)
			}
		}
	})
	for round := 1; (round <= 20 || passes.Load() < 20) && !t.Failed(); round++ {
		s.current().gen.values.FileBytes = 100 << 10
		for i := range 30 {
			put(t, s, fmt.Sprint(i*round%40), precious)
		}
		deleteRange(t, s, "1", "2")
		compact(t, s, s.Revision()-5)
		paced := got(s.HashHistoryPaced(t.Context(), 0, func() {}))(t)
		must(t, s.Defragment(t.Context()))
		equal(t, "the paced hash", paced, got(s.HashHistory(t.Context(), 0))(t))
		if round%7 == 0 {
			var stream bytes.Buffer
			snapshot := got(s.Snapshot())(t)
			got(snapshot.WriteTo(&stream))(t)
			must(t, snapshot.Close())
			must(t, s.Restore(&stream))
		}
	}
}

func TestRejectedStoreServesNothingAndIsSetAside(t *testing.T) {
	fs := flushedThrice(t)
	s := open(t, "store", Options{FS: fs})
	s.Reject("it differs")
	_, err := s.Range(t.Context(), &pb.RangeRequest{Key: []byte("a")})
	expectDamage(t, err, "wrong")
	_, err = s.Snapshot()
	expectDamage(t, err, "wrong")
	must(t, s.Close())

	_, err = Open("store", Options{FS: fs})
	expectDamage(t, err, "it differs")
	for range 2 { // The reason outlives a restart.
		s = open(t, "store", Options{FS: fs, SetAside: true})
		aside := s.SetAside()
		equal(t, "what is set aside", fmt.Sprintln(s.Revision(), len(aside), aside[0].Cause, aside[0].Rejected), "1 1 it differs true\n")
		must(t, s.Close())
	}
}

func TestLastRejectedStoreOutlivesItsRepair(t *testing.T) {
	o := Options{FS: vfs.NewMem(), SetAside: true}
	s := open(t, "store", o)
	for _, keys := range [][]string{{"a"}, {"b", "c"}} {
		for _, key := range keys {
			put(t, s, key, key+precious)
			must(t, s.Flush())
			s.Reject("it differs")
			must(t, s.Close())
			s = open(t, "store", o)
		}
		s.Repaired()
		equal(t, "what waits for a repair", len(s.SetAside()), 0)
		equal(t, "the last is kept", strings.Contains(fmt.Sprint(filesOf(t, o.FS, "store/"+keptName)), keys[len(keys)-1]+precious), true)
	}
}

func TestDamagedStoreIsSetAsideWithItsCause(t *testing.T) {
	fs := flushedThrice(t)
	name, _ := flipValue(t, fs)
	s := open(t, "store", Options{FS: fs})
	s.Suspect(s.Scrub(t.Context(), unpaced))
	must(t, s.Close())
	s = open(t, "store", Options{FS: fs, SetAside: true})
	if aside := s.SetAside(); len(aside) != 1 || aside[0].Rejected || !strings.Contains(aside[0].Cause, name) {
		t.Fatalf("what is set aside is %+v", aside)
	}
	s.Repaired()
	equal(t, "what is left aside", len(s.SetAside()), 0)
}

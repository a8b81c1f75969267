package values

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func must(t *testing.T, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// content is the value that a place's size and tag stand for.
func content(p Place) []byte { return bytes.Repeat([]byte{byte(p.Tag)}, int(p.Size)) }

// user is a log and the places that it must hold.
type user struct {
	*Log
	t      *testing.T
	places []Place
}

func openUser(t *testing.T, fs vfs.FS, end int64, places []Place) *user {
	t.Helper()
	l, err := Open(fs, "", end)
	must(t, err)
	must(t, l.Tidy())
	l.FileBytes = 4000
	return &user{l, t, slices.Clone(places)}
}

func (u *user) add(count int, size func() int) {
	for range count {
		p := Place{Size: uint32(size()), Tag: uint32(u.End()*7 + 1)}
		address, err := u.Append(content(p), p.Tag)
		must(u.t, err)
		p.Address = address
		u.places = append(u.places, p)
	}
}

func (u *user) collect(c Collection) (left int64) {
	c.Pause = func() error { return nil }
	for _, p := range u.places {
		if p.Address < c.Horizon {
			must(u.t, c.Keep(p))
		}
	}
	left, err := u.Collect(&c)
	must(u.t, err)
	return left
}

func readAll(r *Reader, places []Place) error {
	defer r.Close()
	for _, p := range places {
		if value, err := r.Read(p); err != nil {
			return err
		} else if !bytes.Equal(value, content(p)) {
			return fmt.Errorf("%v has the wrong value", p)
		}
	}
	return nil
}

func TestWhatIsSyncedAndKeptSurvivesACrashAtEachStep(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random, mem := rand.New(rand.NewPCG(seed, 0)), vfs.NewCrashableMem()
			size := func() int { return []int{0, 1, 300, 1500}[random.IntN(4)] }
			var durable []Place
			var end int64
			crash := func() *vfs.MemFS {
				return mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * random.IntN(3), RNG: random})
			}
			watched := func() vfs.FS {
				return errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
					if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
						after := openUser(t, crash(), end, durable)
						after.add(2, size)
						after.collect(Collection{Horizon: end, Thorough: true})
						must(t, readAll(after.NewReader(), after.places))
					}
					return nil
				}))
			}
			u := openUser(t, watched(), 0, nil)
			for range 25 {
				u.add(random.IntN(12), size)
				reader, before := u.NewReader(), slices.Clone(u.places)
				u.places = slices.DeleteFunc(u.places, func(Place) bool { return random.IntN(5) == 0 })
				must(t, u.Sync(u.End()))
				durable, end = slices.Clone(u.places), u.End()
				u.add(random.IntN(3), size)
				u.collect(Collection{Horizon: end, Thorough: random.IntN(3) == 0})
				must(t, readAll(reader, before))
				must(t, readAll(u.NewReader(), u.places))
				if random.IntN(4) == 0 {
					mem = crash()
					u = openUser(t, watched(), end, durable)
				}
			}
		})
	}
}

func TestDiskUseAndFilesStayBounded(t *testing.T) {
	random, mem := rand.New(rand.NewPCG(1, 0)), vfs.NewMem()
	u := openUser(t, mem, 0, nil)
	for range 200 {
		u.add(20, func() int { return 196 })
		for len(u.places) > 100 {
			i := random.IntN(len(u.places))
			u.places = slices.Delete(u.places, i, i+1)
		}
		must(t, u.Sync(u.End()))
		left, kept := u.collect(Collection{Horizon: u.End()}), int64(200*len(u.places))
		names, err := mem.List("")
		must(t, err)
		if tables := u.DiskBytes() - kept - left; left > kept/2 || tables < 0 || tables > 1000 || len(names) > 30 {
			t.Fatalf("%d bytes take %d in %d files, and %d are said to be garbage", kept, u.DiskBytes(), len(names), left)
		}
	}
	if left := u.collect(Collection{Horizon: u.End(), Thorough: true}); left != 0 {
		t.Errorf("a thorough collection left %d bytes", left)
	}
}

func TestValuesLargerThanEveryBufferAreKept(t *testing.T) {
	u := openUser(t, vfs.NewMem(), 0, nil)
	u.FileBytes = defaultFileBytes
	u.add(4, func() int { return 3*maxWindowBytes + 1 })
	u.places = u.places[2:]
	must(t, u.Sync(u.End()))
	u.collect(Collection{Horizon: u.End()})
	must(t, readAll(u.NewReader(), u.places))
}

func TestNeighboursShareARead(t *testing.T) {
	reads := 0
	u := openUser(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt {
			reads++
		}
		return nil
	})), 0, nil)
	u.FileBytes = defaultFileBytes
	u.add(1000, func() int { return 1000 })
	must(t, u.Sync(u.End()))
	if must(t, readAll(u.NewReader(), u.places)); reads > 12 {
		t.Errorf("%d reads", reads)
	}
}

func TestEachDamageIsAnErrorThatNamesAFile(t *testing.T) {
	mem := vfs.NewMem()
	u := openUser(t, mem, 0, nil)
	u.FileBytes = 100
	u.add(10, func() int { return 20 })
	u.places = slices.Delete(u.places, 1, 3)
	must(t, u.Sync(u.End()))
	u.collect(Collection{Horizon: u.End()})
	end := u.End()
	u.Close()
	write := func(name string, data []byte) {
		f, err := mem.Create(name, vfs.WriteCategoryUnspecified)
		must(t, err)
		_, err = f.Write(slices.Clone(data))
		must(t, errors.Join(err, f.Close()))
	}
	expectError := func(what, name string, atOpen bool) {
		l, err := Open(mem, "", end)
		if err == nil && !atOpen {
			err = readAll(l.NewReader(), u.places)
			l.Close()
		}
		if bad, ok := errors.AsType[*ReadError](err); !ok || !strings.HasPrefix(bad.Path, name[:16]) {
			t.Fatalf("%s %s: %v", name, what, err)
		}
	}
	names, err := mem.List("")
	if must(t, err); len(names) != 2 || len(names[0]) == len(names[1]) {
		t.Fatal("want a packed file and a plain one, got", names)
	}
	for _, name := range names {
		f, err := mem.Open(name)
		must(t, err)
		sound, err := io.ReadAll(f)
		must(t, errors.Join(err, f.Close()))
		for at := range sound {
			flipped := slices.Clone(sound)
			flipped[at] ^= 1 << (at % 8)
			write(name, flipped)
			expectError(fmt.Sprint("flipped at ", at), name, false)
			write(name, sound[:at])
			expectError(fmt.Sprint("cut at ", at), name, true)
		}
		must(t, mem.Remove(name))
		expectError("missing", name, true)
		write(name, sound)
	}

	u = openUser(t, mem, end, u.places)
	must(t, readAll(u.NewReader(), u.places))
	first := u.places[0]
	for what, p := range map[string]Place{
		"another value": {u.places[1].Address, first.Size, first.Tag}, "a dropped one": {first.extent().end, first.Size, first.Tag},
		"past the end": {end, 1, 0}, "before the start": {-1, 1, 0},
	} {
		if _, ok := errors.AsType[*ReadError](readAll(u.NewReader(), []Place{p})); !ok {
			t.Errorf("a place that leads to %s is no ReadError", what)
		}
	}
}

func TestFailedSyncIsNeverRetried(t *testing.T) {
	failing := true
	u := openUser(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if failing && op.Kind == errorfs.OpFileSyncData {
			return errorfs.ErrInjected
		}
		return nil
	})), 0, nil)
	u.add(1, func() int { return 1 })
	for range 2 {
		if err := u.Sync(u.End()); !errors.Is(err, errorfs.ErrInjected) {
			t.Fatal(err)
		}
		failing = false
	}
}

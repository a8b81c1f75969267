package crashfs

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"testing"
)

// tear syncs three sectors of a, overwrites them with b, crashes and returns one byte of each.
func tear(t *testing.T, seed uint64) string {
	disk := New(seed)
	err := errors.Join(disk.Mkdir("/d"), disk.SyncDir("/"))
	file, _ := disk.Create("/d/f")
	for _, letter := range []string{"a", "b"} {
		err = errors.Join(err, file.Sync(), disk.SyncDir("/d"))
		_, failure := file.WriteAt(bytes.Repeat([]byte(letter), 3*sectorBytes), 0)
		err = errors.Join(err, failure)
	}
	disk.Crash()
	if err := file.Sync(); !errors.Is(err, fs.ErrClosed) {
		t.Fatalf("a file outlived the crash: %v", err)
	}
	file, _ = disk.Open("/d/f")
	b := make([]byte, 3*sectorBytes)
	if _, failure := file.ReadAt(b, 0); errors.Join(err, failure) != nil {
		t.Fatal(err, failure)
	}
	return string([]byte{b[0], b[sectorBytes], b[2*sectorBytes]})
}

func TestCrashKeepsAnySubsetOfSectorsAndRepeats(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(300) {
		outcome := tear(t, seed)
		if again := tear(t, seed); again != outcome {
			t.Fatalf("seed %d gave %s, then %s", seed, outcome, again)
		}
		seen[outcome] = true
	}
	if len(seen) != 8 {
		t.Errorf("outcomes: %v", seen)
	}
}

func TestAMoveIsAtomicAndANewFolderMayBeLost(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(100) {
		disk := New(seed)
		err := errors.Join(disk.Mkdir("/a/moved"), disk.Mkdir("/b"), disk.SyncDir("/"), disk.SyncDir("/a"),
			disk.Rename("/a/moved", "/b/moved"), disk.Mkdir("/b/new"))
		disk.Crash()
		a, errA := disk.List("/a")
		b, errB := disk.List("/b")
		if err := errors.Join(err, errA, errB); err != nil {
			t.Fatal(err)
		}
		seen[fmt.Sprint(a, b)] = true
	}
	if want := map[string]bool{"[moved] []": true, "[moved] [new]": true, "[] [moved]": true, "[] [moved new]": true}; !maps.Equal(seen, want) {
		t.Errorf("outcomes: %v", seen)
	}
}

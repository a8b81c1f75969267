package journal_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/crashfs"
)

// closed returns a journal that was trimmed and closed. Its live records fill two segments, and
// a third is ready.
func closed(t testing.TB) (*crashfs.FS, [][]byte) {
	disk, j := fresh(t)
	records := fill(t, j, 26)
	must(t, errors.Join(j.Trim(5), j.Close()))
	return disk, records[5:]
}

func replace(t testing.TB, disk journal.FS, path string, b []byte) {
	_, err := disk.Create(path)
	must(t, err)
	overwrite(t, disk, path, 0, b)
}

func expectLoss(t *testing.T, disk journal.FS, naming string) {
	t.Helper()
	if _, _, err := open(small, disk); !errors.Is(err, journal.ErrLost) || !strings.Contains(err.Error(), naming) {
		t.Errorf("want a loss that names %s, got %v", naming, err)
	}
}

func TestNoFlippedBitGoesUnnoticed(t *testing.T) {
	disk, want := closed(t)
	noticed := 0
	for _, path := range segments(t, disk) {
		original := contents(t, disk, path)
		for offset := range min(len(original), 4096) {
			overwrite(t, disk, path, offset, []byte{original[offset] ^ 1<<(offset%8)})
			_, got, err := open(small, disk)
			if errors.Is(err, journal.ErrLost) && strings.Contains(err.Error(), path) {
				noticed++
			} else if err != nil || !slices.EqualFunc(got, want, bytes.Equal) {
				t.Fatalf("byte %d of %s: %d of %d records, %v", offset, path, len(got), len(want), err)
			}
			overwrite(t, disk, path, 0, original)
		}
	}
	if noticed < 300*len(want) {
		t.Errorf("only %d flips were in live data", noticed)
	}
}

func TestLostFilesAreNamed(t *testing.T) {
	for i, name := range []string{"oldest", "newest"} {
		t.Run(name+" segment missing", func(t *testing.T) {
			disk, _ := closed(t)
			path := segments(t, disk)[i]
			must(t, disk.Remove(path))
			expectLoss(t, disk, path)
		})
		t.Run(name+" segment cut short", func(t *testing.T) {
			disk, _ := closed(t)
			path := segments(t, disk)[i]
			replace(t, disk, path, contents(t, disk, path)[:1024])
			expectLoss(t, disk, path)
		})
	}
	t.Run("any of many segments missing", func(t *testing.T) {
		for i := range 4 {
			disk, j := fresh(t)
			fill(t, j, 60)
			must(t, j.Close())
			path := segments(t, disk)[i]
			must(t, disk.Remove(path))
			expectLoss(t, disk, path)
		}
	})
	t.Run("seal wiped", func(t *testing.T) {
		disk, _ := closed(t)
		paths := segments(t, disk)
		must(t, disk.Remove(paths[2]))
		overwrite(t, disk, paths[0], 2048, make([]byte, 2048))
		expectLoss(t, disk, paths[0])
	})
	t.Run("segment of another journal", func(t *testing.T) {
		disk, _ := closed(t)
		other, _ := closed(t)
		path := segments(t, disk)[1]
		replace(t, disk, path, contents(t, other, path))
		expectLoss(t, disk, path)
	})
	t.Run("first marker missing", func(t *testing.T) {
		disk, _ := closed(t)
		must(t, disk.Remove(dir+"/0000000000000002.first"))
		expectLoss(t, disk, ".first")
	})
	t.Run("folder missing", func(t *testing.T) { expectLoss(t, crashfs.New(1), dir) })
}

func TestRecordThatIsCutIsReportedOnce(t *testing.T) {
	disk, j := fresh(t)
	fill(t, j, 1)
	path := segments(t, disk)[0]
	overwrite(t, disk, path, 100, []byte("torn"))
	var reported []string
	options := small
	options.Torn = func(path string, _ int64) { reported = append(reported, path) }
	for range 2 {
		_, _, err := open(options, disk)
		must(t, err)
	}
	if !slices.Equal(reported, []string{path}) {
		t.Errorf("reported %v", reported)
	}
}

func TestValueThatLooksLikeRecordsIsNotDamage(t *testing.T) {
	disk, j := fresh(t)
	records := fill(t, j, 2)
	path := segments(t, disk)[0]
	must(t, j.Write(3, contents(t, disk, path)[:800]))
	overwrite(t, disk, path, 1400, []byte("torn"))
	expect(t, disk, records...)
}

// FuzzOpen overwrites part of a segment. Recovery must refuse, or give the first records unchanged.
func FuzzOpen(f *testing.F) {
	f.Add(uint8(0), uint16(0), []byte("quorateJ"))
	f.Add(uint8(1), uint16(76), []byte{255, 255, 255, 255})
	f.Add(uint8(1), uint16(3000), make([]byte, 600))
	f.Add(uint8(2), uint16(9000), []byte{1})
	f.Fuzz(func(t *testing.T, which uint8, offset uint16, garbage []byte) {
		disk, want := closed(t)
		overwrite(t, disk, segments(t, disk)[which%3], int(offset), garbage)
		j, got, err := open(small, disk)
		if errors.Is(err, journal.ErrLost) {
			return
		}
		must(t, err)
		if len(got) > len(want) || !slices.EqualFunc(got, want[:len(got)], bytes.Equal) {
			t.Fatal("recovered what was not written")
		}
		must(t, j.Write(1, []byte("more")))
		expect(t, disk, append(got, []byte("more"))...)
	})
}

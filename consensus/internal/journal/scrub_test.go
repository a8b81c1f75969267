package journal_test

import (
	"slices"
	"testing"

	"github.com/quorate-db/quorate/consensus/internal/journal"
)

func damagedSegments(j *journal.Journal) []journal.Written {
	return slices.DeleteFunc(j.Written(), func(w journal.Written) bool { return w.Check(func(int) {}) == nil })
}

func TestCheckFindsEveryFlippedByteOfARecord(t *testing.T) {
	disk, j := fresh(t)
	for range 7 {
		must(t, j.Write(1, make([]byte, 304))) // It needs no padding, which nothing covers.
	}
	path := segments(t, disk)[0]
	sound := contents(t, disk, path)
	const header, record, seal = 64, 32 + 304, 40
	for at := range header + 5*record + seal {
		overwrite(t, disk, path, at, []byte{sound[at] ^ 1<<(at%8)})
		if found := len(damagedSegments(j)); found != 1 {
			t.Fatalf("%d segments are damaged after a flip of byte %d", found, at)
		}
		overwrite(t, disk, path, at, sound[at:at+1])
	}
	must(t, j.Write(1, make([]byte, 100_001))) // It is larger than a segment.
	if found := damagedSegments(j); len(found) > 0 {
		t.Fatal(found[0].Check(func(int) {}))
	}
}

func TestAbandonedSegmentIsTrimmedAndNeverReused(t *testing.T) {
	for _, missing := range []bool{false, true} {
		disk, j := fresh(t)
		fill(t, j, 20) // The last segment has the size at which files are reused.
		path := segments(t, disk)[2]
		if overwrite(t, disk, path, 100, []byte("x")); missing {
			must(t, disk.Remove(path))
		}
		damaged := damagedSegments(j)[0]
		must(t, j.Abandon(damaged))
		must(t, j.Write(21, []byte("later")))
		if must(t, j.Trim(19)); !j.Needs(damaged) {
			t.Fatal("it was trimmed with a slot that is not flushed")
		}
		if must(t, j.Trim(20)); j.Needs(damaged) || slices.Contains(segments(t, disk), path) {
			t.Fatal("it is still there:", segments(t, disk))
		}
		expect(t, disk, []byte("later"))
	}
}

package journal_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/crashfs"
	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/prdt"
)

const dir = "/journal"

var small = journal.Options{Foreground: true, FirstSegmentBytes: 2048, MaxSegmentBytes: 8192}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(options journal.Options, files journal.FS) (j *journal.Journal, records [][]byte, err error) {
	j, err = options.Open(files, dir, func(record []byte) error {
		records = append(records, record)
		return nil
	})
	return j, records, err
}

func fresh(t testing.TB) (*crashfs.FS, *journal.Journal) {
	t.Helper()
	disk := crashfs.New(1)
	must(t, small.Create(disk, dir))
	j, _, err := open(small, disk)
	must(t, err)
	return disk, j
}

// fill writes n records of 300 bytes, for slots 1 to n.
func fill(t testing.TB, j *journal.Journal, n int) (records [][]byte) {
	t.Helper()
	for i := 1; i <= n; i++ {
		records = append(records, fmt.Appendf(nil, "%0300d", i))
		must(t, j.Write(prdt.Slot(i), records[i-1]))
	}
	return records
}

// expect crashes the disk and checks what is recovered.
func expect(t *testing.T, disk *crashfs.FS, want ...[]byte) {
	t.Helper()
	disk.Crash()
	_, got, err := open(small, disk)
	must(t, err)
	if !slices.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("recovered %d records that are not the %d expected", len(got), len(want))
	}
}

func segments(t testing.TB, disk journal.FS) (paths []string) {
	names, err := disk.List(dir)
	must(t, err)
	for _, name := range names {
		if strings.HasSuffix(name, ".segment") {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths
}

func contents(t testing.TB, disk journal.FS, path string) []byte {
	file, err := disk.Open(path)
	must(t, err)
	size, err := file.Size()
	must(t, err)
	b := make([]byte, size)
	_, err = file.ReadAt(b, 0)
	must(t, err)
	return b
}

func overwrite(t testing.TB, disk journal.FS, path string, offset int, b []byte) {
	file, err := disk.Open(path)
	must(t, err)
	_, err = file.WriteAt(b, int64(offset))
	must(t, errors.Join(err, file.Sync()))
}

func TestRecordsSurviveOnARealDisk(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "journal")
	must(t, journal.Create(host.Disk, dir))
	var want [][]byte
	for _, sizes := range [][]int{{0, 1, 700 << 10, 700 << 10}, {5 << 20, 3}, {}} {
		var got [][]byte
		j, err := journal.Open(host.Disk, dir, func(record []byte) error {
			got = append(got, record)
			return nil
		})
		must(t, err)
		if !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("recovered %d records that are not the %d written", len(got), len(want))
		}
		for _, size := range sizes {
			want = append(want, bytes.Repeat([]byte{byte(len(want))}, size))
			must(t, j.Write(1, want[len(want)-1]))
		}
		must(t, j.Close())
	}
	if err := journal.Create(host.Disk, dir); !errors.Is(err, fs.ErrExist) {
		t.Errorf("Create over a journal: %v", err)
	}
}

func TestTrimKeepsHigherSlotsAndTheNewestRecord(t *testing.T) {
	disk, j := fresh(t)
	records := fill(t, j, 30) // the segments hold 5, 11 and 14
	full := j.Size()
	must(t, j.Trim(4))
	if j.Size() != full {
		t.Error("trimmed a segment with a higher slot")
	}
	must(t, j.Trim(15))
	if freed := full - j.Size(); freed < 5*300 || freed > 2048 {
		t.Errorf("freed %d bytes, which is not the first segment", freed)
	}
	must(t, j.Trim(1000))
	expect(t, disk, records[16:]...)
}

// counting counts the files that are created.
type counting struct {
	journal.FS
	created int
}

func (c *counting) Create(path string) (journal.File, error) {
	c.created++
	return c.FS.Create(path)
}

func TestSteadyStateReusesSegments(t *testing.T) {
	disk := &counting{FS: crashfs.New(1)}
	must(t, small.Create(disk, dir))
	j, _, err := open(small, disk)
	must(t, err)
	var warm int
	for round := range 20 {
		if round == 3 {
			warm = disk.created
		}
		fill(t, j, 72)
		must(t, j.Trim(72))
	}
	if n := len(segments(t, disk)); disk.created > warm+1 || n > 6 {
		t.Errorf("created %d files after warming up, and has %d", disk.created-warm, n)
	}
}

func TestFailureIsSticky(t *testing.T) {
	for step := range 2 { // the write, then its sync
		disk, j := fresh(t)
		disk.FailAfter(step)
		first := j.Write(1, []byte("a"))
		disk.FailAfter(-1)
		for _, err := range []error{first, j.Write(2, []byte("b")), j.Trim(0), j.Close()} {
			if !errors.Is(err, crashfs.ErrInjected) || !strings.Contains(err.Error(), "0001.segment") {
				t.Errorf("step %d: %v", step, err)
			}
		}
	}
}

func TestTooLargeARecordIsRefusedWithoutHarm(t *testing.T) {
	disk, j := fresh(t)
	if err := j.Write(1, make([]byte, journal.MaxRecordBytes+1)); !errors.Is(err, journal.ErrTooLarge) {
		t.Fatal(err)
	}
	expect(t, disk, fill(t, j, 1)...)
}

func TestReplayErrorEndsRecovery(t *testing.T) {
	disk, j := fresh(t)
	records := fill(t, j, 2)
	refusal := errors.New("no")
	if _, err := small.Open(disk, dir, func([]byte) error { return refusal }); !errors.Is(err, refusal) {
		t.Fatal(err)
	}
	expect(t, disk, records...)
}

func BenchmarkWrite(b *testing.B) {
	for _, size := range []int{1 << 10, 100 << 10} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			dir := b.TempDir()
			must(b, journal.Create(host.Disk, dir))
			j, err := journal.Open(host.Disk, dir, nil)
			must(b, err)
			defer j.Close()
			record := make([]byte, size)
			b.SetBytes(int64(size))
			for b.Loop() {
				must(b, errors.Join(j.Write(1, record), j.Trim(1)))
			}
		})
	}
}

package journal_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/crashfs"
	"github.com/quorate-db/quorate/prdt"
)

// history is what a journal's user knows about it. Record i speaks of slot i+1.
type history struct {
	random  *rand.Rand
	certain [][]byte // acknowledged, or seen in a recovery
	doubt   []byte   // the write that was in flight
	trimmed int
}

func (h *history) recovered(got [][]byte) error {
	if h.doubt != nil && len(got) > 0 && bytes.Equal(got[len(got)-1], h.doubt) {
		h.certain = append(h.certain, h.doubt)
	}
	h.doubt = nil
	dropped := len(h.certain) - len(got)
	if dropped < 0 || dropped > h.trimmed || len(got) == 0 && len(h.certain) > 0 ||
		!slices.EqualFunc(got, h.certain[dropped:], bytes.Equal) {
		return fmt.Errorf("recovered %d records that are not the last of %d, trimmed through %d", len(got), len(h.certain), h.trimmed)
	}
	return nil
}

// work writes and trims until something fails, and now and then closes.
func (h *history) work(j *journal.Journal) {
	for range h.random.IntN(20) {
		size := 8 + h.random.IntN([]int{8, 600, 600, 3000, 10_000}[h.random.IntN(5)])
		if h.random.IntN(200) == 0 {
			size = 70_000
		}
		h.doubt = randomBytes(h.random, size)
		if j.Write(prdt.Slot(len(h.certain)+1), h.doubt) != nil {
			return
		}
		h.certain, h.doubt = append(h.certain, h.doubt), nil
		if h.random.IntN(6) == 0 {
			h.trimmed += h.random.IntN(len(h.certain) - h.trimmed + 1)
			if j.Trim(prdt.Slot(h.trimmed)) != nil {
				return
			}
		}
	}
	if h.random.IntN(2) == 0 {
		j.Close()
	}
}

func randomBytes(random *rand.Rand, size int) []byte {
	b := make([]byte, size)
	for i := 0; i+8 <= size; i += 8 {
		binary.LittleEndian.PutUint64(b[i:], random.Uint64())
	}
	return b
}

// live runs a journal through many lives, each of which ends at a random step.
func live(seed uint64, options journal.Options, wrap func(journal.FS) journal.FS) error {
	disk := crashfs.New(seed)
	files := wrap(disk)
	h := history{random: rand.New(rand.NewPCG(seed, 1))}
	if err := options.Create(files, dir); err != nil {
		return err
	}
	disk.Crash()
	for life := range 25 {
		disk.FailAfter(h.random.IntN(60))
		j, got, err := open(options, files)
		if err == nil {
			err = h.recovered(got)
			h.work(j)
			disk.FailAfter(0)
			j.Close()
		}
		if err != nil && !errors.Is(err, crashfs.ErrInjected) {
			return fmt.Errorf("life %d: %w", life, err)
		}
		if h.random.IntN(3) == 0 {
			disk.Kill()
		} else {
			disk.Crash()
		}
	}
	return nil
}

func TestCrashAtAnyStepLosesNothing(t *testing.T) {
	for seed := range uint64(300) {
		options := small
		options.Foreground = seed%4 != 0
		if err := live(seed, options, func(disk journal.FS) journal.FS { return disk }); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

type withoutDirSync struct{ journal.FS }

func (withoutDirSync) SyncDir(string) error { return nil }

// lateSync drops the sync of the first write of each file that is opened.
type lateSync struct{ journal.FS }

func (l lateSync) Open(path string) (journal.File, error) {
	file, err := l.FS.Open(path)
	if err != nil {
		return nil, err
	}
	return &lateFile{File: file}, nil
}

type lateFile struct {
	journal.File
	skipped bool
}

func (f *lateFile) Sync() error {
	if !f.skipped {
		f.skipped = true
		return nil
	}
	return f.File.Sync()
}

func TestCrashesExposeAMissingSync(t *testing.T) {
	for name, bug := range map[string]func(journal.FS) journal.FS{
		"of the folder": func(disk journal.FS) journal.FS { return withoutDirSync{disk} },
		"of a file":     func(disk journal.FS) journal.FS { return lateSync{disk} },
	} {
		caught := false
		for seed := uint64(0); seed < 100 && !caught; seed++ {
			caught = live(seed, small, bug) != nil
		}
		if !caught {
			t.Errorf("a missing sync %s went unnoticed", name)
		}
	}
}

// Two tears in the same place could add up to the first record, if its header were left there.
func TestCutRecordStaysCut(t *testing.T) {
	disk, j := fresh(t)
	torn := bytes.Repeat([]byte{7}, 900)
	must(t, j.Write(1, torn))
	path := segments(t, disk)[0]
	whole := contents(t, disk, path)
	overwrite(t, disk, path, 512, make([]byte, 512))

	expect(t, disk)
	overwrite(t, disk, path, 512, whole[512:1024])
	expect(t, disk)
}

func TestCreateSurvivesACrashAtAnyStep(t *testing.T) {
	for seed := range uint64(200) {
		disk := crashfs.New(seed)
		disk.FailAfter(int(seed % 12))
		err := small.Create(disk, dir)
		disk.Crash()
		if err != nil {
			_ = small.Create(disk, dir) // refuses, if the first had got far enough
		}
		if _, got, err := open(small, disk); err != nil || len(got) != 0 {
			t.Fatalf("seed %d: %d records, %v", seed, len(got), err)
		}
	}
}

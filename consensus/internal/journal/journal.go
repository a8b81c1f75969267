package journal

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/quorate-db/quorate/prdt"
)

// MaxRecordBytes is the size of the largest record.
const MaxRecordBytes = 256 << 20

// copyBytes is the size up to which copying a record beside its header is cheaper than a second write.
const copyBytes = 64 << 10

var (
	// ErrLost is in every error which says that the journal no longer holds all that it held.
	ErrLost = errors.New("this member may have forgotten its votes: remove it from the cluster, " +
		"delete its data folder and add it again, or restore the cluster from a snapshot")
	// ErrTooLarge refuses a record of more than MaxRecordBytes. The journal stays usable.
	ErrTooLarge = errors.New("journal record is too large")

	errClosed = errors.New("journal is closed")
)

func lost(format string, args ...any) error {
	return fmt.Errorf("%s; %w", fmt.Sprintf(format, args...), ErrLost)
}

// Options tune a journal. The zero value is what a server uses.
type Options struct {
	// Foreground does all work inside the calls, with no goroutine, so that a simulation repeats.
	Foreground bool
	// Segments double in size from FirstSegmentBytes (1 MiB) to MaxSegmentBytes (16 MiB).
	FirstSegmentBytes, MaxSegmentBytes int64
	// Torn, if set, is told of a last record that Open has cut, since damage to it looks the same.
	Torn func(path string, offset int64)
}

func (o Options) segmentBytes(g generation) int64 {
	size := cmp.Or(o.FirstSegmentBytes, 1<<20) << min(g-1, 20)
	return max(min(size, cmp.Or(o.MaxSegmentBytes, 16<<20)), segmentHeaderBytes+reservedBytes)
}

// segment is what is remembered of a live segment.
type segment struct {
	segmentHeader
	end        int64 // where its next record goes
	hasBatches bool
	highest    prdt.Slot
}

func (s *segment) add(r record) {
	s.end += r.span()
	s.hasBatches = s.hasBatches || r.kind == kindBatch
	s.highest = max(s.highest, r.highest)
}

// Journal appends records to a folder of segments. One goroutine uses it at a time.
type Journal struct {
	dir      string
	live     []segment // oldest first, never empty
	file     File      // of the last live segment
	lastKind kind      // of the last record in that file
	supply   *supply
	buffer   []byte
	err      error
}

// Create makes an empty journal with the default options.
func Create(fs FS, dir string) error { return Options{}.Create(fs, dir) }

// Create makes an empty journal, durably. It refuses to replace one, but may be repeated after a crash.
func (o Options) Create(files FS, dir string) error {
	if err := o.create(files, dir); err != nil {
		return fmt.Errorf("create journal %s: %w", dir, err)
	}
	return nil
}

func (o Options) create(files FS, dir string) error {
	if err := files.Mkdir(dir); err != nil {
		return err
	}
	found, err := list(files, dir)
	if err != nil {
		return err
	}
	if len(found.firsts) > 0 || slices.ContainsFunc(found.segments, func(g generation) bool { return g != 1 }) {
		return fs.ErrExist
	}
	s := supply{fs: files, dir: dir, options: o}
	if _, err := s.prepare(1); err != nil {
		return err
	}
	first, err := files.Create(generation(1).path(dir, firstSuffix))
	if err != nil {
		return err
	}
	if err := errors.Join(first.Sync(), first.Close()); err != nil {
		return err
	}
	return errors.Join(files.SyncDir(dir), files.SyncDir(filepath.Dir(dir)))
}

// Write appends one record, which is durable on return. highest is the highest slot that it
// speaks of. Once a write has failed, every later call fails.
func (j *Journal) Write(highest prdt.Slot, payload []byte) error {
	if len(payload) > MaxRecordBytes {
		return fmt.Errorf("%w: %d bytes, of at most %d", ErrTooLarge, len(payload), MaxRecordBytes)
	}
	if err := j.failure(); err != nil {
		return err
	}
	r := record{kind: kindBatch, highest: highest, payload: payload}
	if s := j.last(); s.hasBatches && s.end+r.span()+reservedBytes > s.size {
		if err := j.roll(); err != nil {
			return j.fail(err)
		}
	}
	if err := j.append(r); err != nil {
		return j.fail(err)
	}
	// An idle member never pays for a second segment, and a busy one has it in time.
	if s := j.last(); s.end > s.size/4 {
		j.supply.order(s.generation + 1)
	}
	return nil
}

func (j *Journal) last() *segment { return &j.live[len(j.live)-1] }

func (j *Journal) append(r record) error {
	s := j.last()
	s.putRecordHeader(j.buffer, s.end, r)
	head := j.buffer[:recordHeaderBytes]
	if len(r.payload) <= copyBytes {
		head = append(head, r.payload...)
	} else if _, err := j.file.WriteAt(r.payload, s.end+recordHeaderBytes); err != nil {
		return err
	}
	if _, err := j.file.WriteAt(head, s.end); err != nil {
		return err
	}
	if err := j.file.Sync(); err != nil {
		return err
	}
	s.add(r)
	j.lastKind = r.kind
	return nil
}

// roll seals the last segment and moves on to the next.
func (j *Journal) roll() error {
	next, err := j.supply.take(j.last().generation + 1)
	if err != nil {
		return err
	}
	file, err := j.supply.fs.Open(next.generation.path(j.dir, segmentSuffix))
	if err != nil {
		return err
	}
	err = errors.Join(j.append(record{kind: kindSeal, payload: le.AppendUint64(nil, next.stamp)}), j.file.Close())
	j.file = file
	j.live = append(j.live, segment{segmentHeader: next, end: segmentHeaderBytes})
	return err
}

// Trim frees the oldest segments whose records speak of no slot above through, but never the
// one with the newest record. After a crash their records may be replayed once more.
func (j *Journal) Trim(through prdt.Slot) error {
	if err := j.failure(); err != nil {
		return err
	}
	newest := len(j.live) - 1
	for newest > 0 && !j.live[newest].hasBatches {
		newest--
	}
	n := 0
	for n < newest && j.live[n].highest <= through {
		n++
	}
	if n == 0 {
		return nil
	}
	j.supply.giveBack(j.live[0].generation, j.live[n].generation)
	j.live = slices.Delete(j.live, 0, n)
	return j.failure()
}

// Size returns the bytes written to live segments. It leaves out space that is only written ahead.
func (j *Journal) Size() int64 {
	var size int64
	for i := range j.live {
		size += j.live[i].end
	}
	return size
}

// Close waits for background work and closes the journal. It returns any earlier failure.
func (j *Journal) Close() error {
	if errors.Is(j.err, errClosed) {
		return nil
	}
	j.supply.stop()
	err := j.failure()
	if err == nil && j.lastKind == kindBatch {
		if err = j.append(record{kind: kindClose}); err != nil {
			err = j.fail(err)
		}
	}
	j.err = errClosed
	return errors.Join(err, j.file.Close())
}

// failure returns the first error of the journal or its supply.
func (j *Journal) failure() error {
	if err := j.supply.failure(); j.err == nil && err != nil {
		return j.fail(err)
	}
	return j.err
}

func (j *Journal) fail(err error) error {
	j.err = fmt.Errorf("write journal %s: %w", j.dir, err)
	return j.err
}

package journal

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/quorate-db/quorate/internal/uncached"
)

// Written is what a live segment held at one time. Any goroutine may check it while the journal goes on.
type Written struct {
	segment
	fs   FS
	path string
}

// Written returns the live segments, oldest first.
func (j *Journal) Written() (all []Written) {
	for _, s := range j.live {
		all = append(all, Written{s, j.supply.fs, s.generation.path(j.dir, segmentSuffix)})
	}
	return all
}

// Needs reports whether a segment is still live. One that is not may have been removed or
// reused, so what Check says of it means nothing.
func (j *Journal) Needs(w Written) bool { return w.generation >= j.live[0].generation }

// Abandon has no more records go to a damaged segment, and has Trim remove its file in place of reusing it.
func (j *Journal) Abandon(w Written) error {
	if err := j.failure(); err != nil {
		return err
	}
	j.supply.do(func() { j.supply.damaged = max(j.supply.damaged, w.generation) })
	if w.generation == j.last().generation {
		if err := j.roll(); err != nil {
			return j.fail(err)
		}
	}
	return nil
}

// Check reads the segment from the disk, and calls pace after each read.
func (w Written) Check(pace func(bytes int)) error {
	file, err := w.fs.Open(w.path)
	if err == nil {
		err = errors.Join(w.check(file, pace), file.Close())
	}
	if err != nil {
		return fmt.Errorf("journal file %s: %w", w.path, err)
	}
	return nil
}

func (w Written) check(file File, pace func(bytes int)) error {
	if size, err := file.Size(); err != nil {
		return err
	} else if size < w.size {
		return fmt.Errorf("was cut from %d to %d bytes", w.size, size)
	}
	from := bufio.NewReaderSize(io.NewSectionReader(uncached.NewReader(file, pace), 0, w.end), copyBytes)
	header := make([]byte, segmentHeaderBytes)
	if _, err := io.ReadFull(from, header); err != nil {
		return err
	}
	if string(header) != string(w.encode()) {
		return errors.New("has a damaged header")
	}
	header = header[:recordHeaderBytes]
	for offset := int64(segmentHeaderBytes); offset < w.end; {
		span, err := w.checkRecord(from, offset, header)
		if err != nil {
			return fmt.Errorf("is damaged at byte %d: %w", offset, err)
		}
		offset += span
	}
	return nil
}

// checkRecord reads one record in pieces, since it may be large. header is scratch space.
func (w Written) checkRecord(from *bufio.Reader, offset int64, header []byte) (span int64, err error) {
	if _, err := io.ReadFull(from, header); err != nil {
		return 0, err
	}
	if le.Uint64(header) != w.mark(offset) {
		return 0, errors.New("no record begins there")
	}
	size, sum := int(le.Uint32(header[12:])), w.checksum(header, nil)
	for left := size; left > 0; {
		piece, err := from.Peek(min(left, copyBytes))
		if err != nil {
			return 0, err
		}
		sum, left = crc32.Update(sum, castagnoli, piece), left-len(piece)
		_, _ = from.Discard(len(piece)) // It is in the buffer.
	}
	if sum != le.Uint32(header[8:]) {
		return 0, errors.New("the checksum does not match")
	}
	// The file may end before the padding of a record that was too large for it.
	padding := -size & (alignment - 1)
	_, _ = from.Discard(padding)
	return int64(recordHeaderBytes + size + padding), nil
}

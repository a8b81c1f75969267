package mvcc

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// A snapshot's stream is this line and then frames: a length, that many bytes, and a CRC-32C
// of all frames so far, which also catches a frame that is lost or out of order. It holds
// logical content only, so it is the same from every member and outlives the layout on disk.
const streamMagic = "quorate store snapshot 1\n"

// The first field of a frame is its kind.
const (
	frameChange = 1
	frameRow    = 2
	frameEnd    = 3
)

const streamBufferBytes = 256 << 10

func appendChangeFrame(b []byte, c *change) []byte { return append(appendChangeHead(b, c), c.value...) }

// appendChangeHead appends a change's frame up to the bytes of its value.
func appendChangeHead(b []byte, c *change) []byte {
	b = appendNumbers(b, frameChange, int64(c.at.rev), int64(c.at.sub), c.number, int64(c.created), int64(c.lease))
	return appendNumbers(appendBytes(b, c.key), int64(len(c.value)))
}

func appendRowFrame(b []byte, t Table, key, value []byte) []byte {
	return appendBytes(appendBytes(appendBytes(appendNumbers(b, frameRow), []byte(t)), key), value)
}

func appendEndFrame(b []byte, s *state) []byte {
	b = appendNumbers(b, frameEnd, int64(s.revision), int64(s.compacted), int64(s.checkpoint.Position))
	return appendBytes(b, s.checkpoint.State)
}

// WriteTo streams the snapshot in the form that Restore reads.
func (p *Snapshot) WriteTo(to io.Writer) (int64, error) {
	w := frameWriter{to: to, buffer: []byte(streamMagic)}
	err := p.retained(p.state.revision, func(c *change) error { return w.write(appendChangeFrame(w.frame[:0], c)) })
	if err == nil {
		err = walkTables(p.disk, func(t Table, key, value []byte) error { return w.write(appendRowFrame(w.frame[:0], t, key, value)) })
	}
	if err == nil {
		err = w.write(appendEndFrame(w.frame[:0], &p.state))
	}
	if err == nil && len(w.buffer) > 0 {
		err = w.flush()
	}
	return w.written, err
}

type frameWriter struct {
	to            io.Writer
	buffer, frame []byte
	sum           uint32
	written       int64
}

func (w *frameWriter) write(frame []byte) error {
	w.frame, w.sum = frame, crc32.Update(w.sum, castagnoli, frame)
	w.buffer = append(binary.BigEndian.AppendUint32(w.buffer, uint32(len(frame))), frame...)
	w.buffer = binary.BigEndian.AppendUint32(w.buffer, w.sum)
	if len(w.buffer) < streamBufferBytes {
		return nil
	}
	return w.flush()
}

func (w *frameWriter) flush() error {
	n, err := w.to.Write(w.buffer)
	w.written, w.buffer = w.written+int64(n), w.buffer[:0]
	return err
}

// Restore replaces the state by what a Snapshot wrote, as Import does.
func (s *Store) Restore(from io.Reader) error { return s.RestoreAfter(from, func() {}) }

// RestoreAfter is Restore, and calls received once it has all of the state and before any reader can see it.
func (s *Store) RestoreAfter(from io.Reader, received func()) error {
	return s.Import(func(im *Importer) error {
		r := frameReader{from: bufio.NewReaderSize(from, streamBufferBytes)}
		magic, err := r.take(int64(len(streamMagic)))
		if err != nil {
			return err
		}
		if string(magic) != streamMagic {
			return fmt.Errorf("%w: it starts with %q, not %q", ErrBadSnapshot, magic, streamMagic)
		}
		for {
			frame, err := r.next()
			if err != nil {
				return err
			}
			if last, err := im.addFrame(frame); err != nil {
				return err
			} else if last {
				received()
				return nil
			}
		}
	})
}

func (im *Importer) addFrame(frame []byte) (last bool, err error) {
	d := decoder{rest: frame}
	switch kind := d.number(); kind {
	case frameChange:
		var c change
		c.at = position{Revision(d.number()), uint32(d.number())}
		c.number, c.created, c.lease = d.number(), Revision(d.number()), LeaseID(d.number())
		if c.key, c.value = d.bytes(), d.bytes(); !d.bad {
			return false, im.add(c)
		}
	case frameRow:
		if t, key, value := d.bytes(), d.bytes(), d.bytes(); !d.bad {
			return false, im.Set(Table(t), key, value)
		}
	case frameEnd:
		current, compacted := Revision(d.number()), Revision(d.number())
		if c := (Checkpoint{Position: uint64(d.number()), State: d.bytes()}); !d.bad {
			im.SetState(current, compacted, c)
			return true, nil
		}
	default:
		return false, fmt.Errorf("%w: a frame has the unknown kind %d", ErrBadSnapshot, kind)
	}
	return false, fmt.Errorf("%w: a frame is too short", ErrBadSnapshot)
}

type frameReader struct {
	from   io.Reader
	buffer bytes.Buffer
	sum    uint32
}

// next returns a checked frame, which is valid until the next call.
func (r *frameReader) next() ([]byte, error) {
	prefix, err := r.take(4)
	if err != nil {
		return nil, err
	}
	length := int64(binary.BigEndian.Uint32(prefix))
	frame, err := r.take(length + 4)
	if err != nil {
		return nil, err
	}
	if r.sum = crc32.Update(r.sum, castagnoli, frame[:length]); r.sum != binary.BigEndian.Uint32(frame[length:]) {
		return nil, fmt.Errorf("%w: a checksum does not match", ErrBadSnapshot)
	}
	return frame[:length], nil
}

// take reads n bytes. The buffer grows as they arrive, since n may be damaged.
func (r *frameReader) take(n int64) ([]byte, error) {
	r.buffer.Reset()
	_, err := io.CopyN(&r.buffer, r.from, n)
	switch {
	case errors.Is(err, io.EOF):
		return nil, fmt.Errorf("%w: it is cut short", ErrBadSnapshot)
	case err != nil:
		return nil, fmt.Errorf("read a snapshot: %w", err)
	}
	return r.buffer.Bytes(), nil
}

package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// MaxFrameBytes is the size of the largest frame.
const MaxFrameBytes = 256 << 20

const (
	// A frame is its length in lengthBytes, then that many bytes.
	lengthBytes     = 4
	readBufferBytes = 64 << 10
	// trustedBytes is as much as is allocated on the word of a length alone.
	trustedBytes = 1 << 20
)

var le = binary.LittleEndian

func appendFrame(b, frame []byte) []byte {
	return append(le.AppendUint32(b, uint32(len(frame))), frame...)
}

func checkLength(size uint32, limit int) error {
	if uint64(size) > uint64(limit) {
		return fmt.Errorf("a frame of %d bytes is past the limit of %d", size, limit)
	}
	return nil
}

// readFrame reads one frame and nothing beyond it.
func readFrame(r io.Reader, limit int) ([]byte, error) {
	var length [lengthBytes]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return nil, unexpected(err)
	}
	size := le.Uint32(length[:])
	if err := checkLength(size, limit); err != nil {
		return nil, err
	}
	return readBody(r, nil, int(size))
}

// readBody reads the rest of a frame that begins with start. Its memory grows as the bytes arrive.
func readBody(r io.Reader, start []byte, size int) ([]byte, error) {
	for body := start; ; {
		grown := make([]byte, min(size, max(trustedBytes, 4*len(body))))
		if _, err := io.ReadFull(r, grown[copy(grown, body):]); err != nil {
			return nil, unexpected(err)
		}
		if body = grown; len(body) == size {
			return body, nil
		}
	}
}

// unexpected keeps the end of a connection from passing for the end of what it carries.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// frameReader takes many frames from one read.
type frameReader struct {
	from   io.Reader
	buffer []byte
	unread []byte // part of buffer
	frames [][]byte
}

func newFrameReader(from io.Reader) *frameReader {
	return &frameReader{from: from, buffer: make([]byte, readBufferBytes)}
}

// next waits for a frame that is not empty, and returns it with all other whole ones that have
// been read. Each frame is an allocation of its own; the list is valid until the next call.
func (r *frameReader) next() ([][]byte, error) {
	clear(r.frames)
	r.frames = r.frames[:0]
	for {
		size := r.split()
		if len(r.frames) > 0 {
			return r.frames, nil
		}
		if err := checkLength(size, MaxFrameBytes); err != nil {
			return nil, err
		}
		if lengthBytes+int(size) > len(r.buffer) {
			frame, err := readBody(r.from, r.unread[lengthBytes:], int(size))
			if err != nil {
				return nil, err
			}
			r.unread, r.frames = nil, append(r.frames, frame)
			return r.frames, nil
		}
		kept := copy(r.buffer, r.unread)
		n, err := io.ReadAtLeast(r.from, r.buffer[kept:], 1)
		if err != nil {
			return nil, err
		}
		r.unread = r.buffer[:kept+n]
	}
}

// split moves whole frames from unread to frames. It returns the size of the next, if that is known.
func (r *frameReader) split() uint32 {
	for len(r.unread) >= lengthBytes {
		size, body := le.Uint32(r.unread), r.unread[lengthBytes:]
		if uint64(size) > uint64(len(body)) {
			return size
		}
		if size > 0 {
			r.frames = append(r.frames, bytes.Clone(body[:size]))
		}
		r.unread = body[size:]
	}
	return 0
}

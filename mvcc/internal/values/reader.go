package values

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"sync"
)

const (
	// maxWindowBytes bounds what a Reader reads ahead.
	maxWindowBytes = 256 << 10
	// maxSkipBytes is the gap between two values that costs less to read than a system call does.
	maxSkipBytes = 8 << 10
)

// Reader reads the values that the log had when it began. While they are asked for in the order of
// their addresses and lie close together, it reads further and further ahead. It is for one goroutine.
type Reader struct {
	log  *Log
	list *fileList

	// window is the bytes of file from offset on, or a copy from the tail if file is nil.
	window []byte
	file   *file
	offset int64
	// streak is how many bytes were asked for since the last long skip.
	streak int64
}

var readers = sync.Pool{New: func() any { return new(Reader) }}

// NewReader returns a Reader, which the caller closes.
func (l *Log) NewReader() *Reader {
	r := readers.Get().(*Reader)
	l.mu.Lock()
	defer l.mu.Unlock()
	r.log, r.list = l, l.list
	r.list.users.Add(1)
	return r
}

// Clone returns another Reader of the same values. Any number of goroutines may call it at once.
func (r *Reader) Clone() *Reader {
	clone := readers.Get().(*Reader)
	clone.log, clone.list = r.log, r.list
	r.list.users.Add(1)
	return clone
}

// Close lets go of the files.
func (r *Reader) Close() {
	r.list.release()
	if *r = (Reader{window: r.window}); cap(r.window) <= 2*maxWindowBytes {
		readers.Put(r)
	}
}

// Read returns a value that has passed its checksum, or nil for an empty one. It is valid until the next call.
func (r *Reader) Read(p Place) ([]byte, error) {
	if p.Size == 0 {
		return nil, nil
	}
	stored, err := r.bytes(p.extent())
	if err != nil {
		return nil, err
	}
	value := stored[:p.Size:p.Size]
	if crc32.Update(p.Tag, castagnoli, value) != binary.LittleEndian.Uint32(stored[p.Size:]) {
		return nil, r.bad(p.Address, "does not match its checksum")
	}
	return value, nil
}

func (r *Reader) bad(address int64, fault string) error {
	path := r.log.path("*" + suffix)
	if f := r.list.find(address); f != nil {
		path = f.path
	}
	return &ReadError{path, fmt.Errorf("the value at address %x %s", address, fault)}
}

// bytes returns an extent that lies within one file.
func (r *Reader) bytes(e extent) ([]byte, error) {
	if e.end > r.log.written.Load() && r.copyTail(e) {
		return r.window, nil
	}
	f := r.list.find(e.first)
	if f == nil {
		return nil, r.bad(e.first, "is missing")
	}
	offset, held := f.locate(e)
	if !held {
		return nil, r.bad(e.first, "is missing")
	}
	size, windowEnd := e.end-e.first, r.offset+int64(len(r.window))
	if f != r.file || offset < r.offset || offset > windowEnd+maxSkipBytes {
		r.streak = 0
	}
	if f != r.file || offset < r.offset || offset+size > windowEnd {
		ahead := max(size, min(size+2*r.streak, maxWindowBytes, f.valueBytes()-offset))
		r.window, r.file, r.offset = slices.Grow(r.window[:0], int(ahead))[:ahead], f, offset
		if err := f.readAt(r.window, offset); err != nil {
			r.file = nil
			return nil, err
		}
	}
	r.streak += size
	return r.window[offset-r.offset:][:size], nil
}

func (r *Reader) copyTail(e extent) (found bool) {
	l := r.log
	l.mu.Lock()
	defer l.mu.Unlock()
	start := l.written.Load()
	if found = e.first >= start && e.end-start <= int64(len(l.tail)); found {
		r.window, r.file = append(r.window[:0], l.tail[e.first-start:e.end-start]...), nil
	}
	return found
}

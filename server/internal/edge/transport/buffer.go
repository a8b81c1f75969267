package transport

import (
	"math/bits"
	"sync"
)

// Buffers are pooled by capacity, in powers of two between these.
const smallestBufferBits, largestBufferBits = 8, 21

var bufferPools [largestBufferBits + 1]sync.Pool

// A buffer is borrowed, so that a quiet connection or call holds none.
type buffer struct{ bytes []byte }

// newBuffer returns an empty buffer with room for size bytes.
func newBuffer(size int) *buffer {
	class := bits.Len(uint(max(size, 1<<smallestBufferBits) - 1))
	if class > largestBufferBits {
		return &buffer{make([]byte, 0, size)}
	}
	if b, _ := bufferPools[class].Get().(*buffer); b != nil {
		return b
	}
	return &buffer{make([]byte, 0, 1<<class)}
}

// free gives back a buffer, which may be nil or have grown.
func (b *buffer) free() {
	if b != nil && cap(b.bytes) <= 1<<largestBufferBits {
		b.bytes = b.bytes[:0]
		bufferPools[bits.Len(uint(cap(b.bytes)))-1].Put(b)
	}
}

// withRoom returns a buffer with the same bytes and room for so many more. b may be nil.
func (b *buffer) withRoom(more int) *buffer {
	if b == nil {
		return newBuffer(more)
	}
	if cap(b.bytes)-len(b.bytes) >= more {
		return b
	}
	defer b.free()
	grown := newBuffer(len(b.bytes) + max(more, len(b.bytes)/4))
	grown.bytes = append(grown.bytes, b.bytes...)
	return grown
}

func (b *buffer) len() int {
	if b == nil {
		return 0
	}
	return len(b.bytes)
}

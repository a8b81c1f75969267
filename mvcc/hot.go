package mvcc

import (
	"bytes"
	"sync"
	"sync/atomic"
)

// hotValue is a value kept in memory, reachable from its key's slot.
type hotValue struct {
	at    position // of the put that wrote it; zero once it was overwritten unread
	value []byte
	read  atomic.Bool // since it was stored, or since the clock's hand last passed
}

// hotCache bounds the hot values, and evicts by the clock algorithm. A value enters when it
// is read, so a member or a key that is only written pays nothing.
type hotCache struct {
	limit int64

	mu    sync.Mutex
	bytes int64
	queue []*slot // exactly the slots whose hot is set; the hand is at the front
}

// hotOverhead is about what a cached slot holds beside its key and value.
const hotOverhead = 160

func hotSize(s *slot, h *hotValue) int64 { return int64(len(s.key) + len(h.value) + hotOverhead) }

// cached returns the value that was put at a position, if it is in memory.
func (s *slot) cached(at position) ([]byte, bool) {
	h := s.hot.Load()
	if h == nil || h.at != at {
		return nil, false
	}
	if !h.read.Load() {
		h.read.Store(true)
	}
	return h.value, true
}

// admit keeps a value that was just read from disk.
func (c *hotCache) admit(s *slot, at position, value []byte) {
	if s.newest.Load().at == at {
		h := &hotValue{at: at, value: value}
		h.read.Store(true)
		c.store(s, h)
	}
}

// overwrite keeps a copy of a key's new value if its last one was read, and else forgets that one.
func (c *hotCache) overwrite(s *slot, at position, value []byte) {
	switch old := s.hot.Load(); {
	case old == nil || old.at == position{}:
	case old.read.Load():
		c.store(s, &hotValue{at: at, value: bytes.Clone(value)})
	default:
		c.store(s, &hotValue{})
	}
}

func (c *hotCache) store(s *slot, h *hotValue) {
	if hotSize(s, h) > c.limit/8 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if old := s.hot.Swap(h); old != nil {
		c.bytes -= hotSize(s, old)
	} else {
		c.queue = append(c.queue, s)
	}
	c.bytes += hotSize(s, h)
	// The second chances are counted, because the writer may be waiting for the lock.
	for chances := 32; c.bytes > c.limit; chances-- {
		oldest := c.queue[0]
		c.queue[0], c.queue = nil, c.queue[1:]
		if chances > 0 && oldest.hot.Load().read.Swap(false) {
			c.queue = append(c.queue, oldest)
		} else {
			c.bytes -= hotSize(oldest, oldest.hot.Swap(nil))
		}
	}
}

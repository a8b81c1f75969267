package mvcc

import (
	"hash/maphash"
	"sync/atomic"
)

// valueCache spares the read of a value its system call. It has a cell for each hash of a
// key, so a key that is overwritten again and again takes one cell, and it has no locks. A value
// enters when it is read, so a member or a key that is only written pays nothing.
type valueCache struct {
	limit int64
	bytes atomic.Int64
	hand  atomic.Uint32 // at the cell to be emptied next
	cells []atomic.Pointer[cachedValue]
}

// cellBytes is the size of value at which a full cache uses all of its cells.
const cellBytes = 768

func newValueCache(limit int64) *valueCache {
	return &valueCache{limit: limit, cells: make([]atomic.Pointer[cachedValue], limit/cellBytes+1)}
}

type cachedValue struct {
	address int64
	value   []byte
}

// cachedOverhead is the memory of a cachedValue beside its bytes.
const cachedOverhead = 32

func (v *cachedValue) size() int64 {
	if v == nil {
		return 0
	}
	return int64(cap(v.value) + cachedOverhead)
}

// suits reports whether the cache would keep most values of so many keys, if they have about that size.
func (c *valueCache) suits(keys, valueBytes int64) bool {
	return keys*max(valueBytes+cachedOverhead, cellBytes) <= c.limit/2
}

func (c *valueCache) cell(key []byte) *atomic.Pointer[cachedValue] {
	return &c.cells[maphash.Bytes(keySeeds[0], key)%uint64(len(c.cells))]
}

// get returns the value at an address, if it is the one that is cached for key.
func (c *valueCache) get(key []byte, address int64) (value []byte, found bool) {
	if v := c.cell(key).Load(); v != nil && v.address == address {
		return v.value, true
	}
	return nil, false
}

func (c *valueCache) put(key []byte, address int64, value []byte) {
	v := &cachedValue{address, value}
	if v.size() > c.limit/16 {
		return
	}
	for held := c.bytes.Add(v.size() - c.cell(key).Swap(v).size()); held > c.limit; {
		held = c.bytes.Add(-c.cells[c.hand.Add(1)%uint32(len(c.cells))].Swap(nil).size())
	}
}

package mvcc

import (
	"errors"
	"sync/atomic"
)

// Sizes returns the store's size and the part of it that is in use, which is Stats.ContentBytes.
// The rest is compacted history that may still be in the files, and that Defragment frees.
// Neither is zero, since tools divide one by the other.
func (s *Store) Sizes() (total, inUse int64) {
	v := s.current()
	inUse = max(v.contentBytes(), 1)
	return inUse + max(v.discarded-v.gen.freed.bytes.Load(), 0), inUse
}

// freedBytes is how much of state.discarded has left a generation's files. It only grows.
type freedBytes struct{ bytes atomic.Int64 }

func (f *freedBytes) raise(to int64) {
	for old := f.bytes.Load(); old < to && !f.bytes.CompareAndSwap(old, to); {
		old = f.bytes.Load()
	}
}

// load starts from the last rewrite on record. A later Defragment shows in the size of the files.
func (f *freedBytes) load(diskBytes int64, s *state, recorded int64) {
	spare := max(diskBytes-s.contentBytes(), 0)
	f.raise(max(recorded, s.discarded-spare))
}

// Activity is what a store has done since it was opened, and what it has under way.
type Activity struct {
	// A transaction's operations count too, and each of its compares as a range.
	Ranges, Puts, Deletes, Txns int64
	// PutBytes is the keys and values of all puts.
	PutBytes int64
	// Swept counts the changes that compactions have removed from the history.
	Swept int64
	// QueuedEvents wait in memory for their WatchStreams.
	WatchStreams, QueuedEvents int64
}

type counters struct{ ranges, puts, deletes, txns, putBytes, swept atomic.Int64 }

// Activity looks at each watch stream, so it is not for the path of a request.
func (s *Store) Activity() Activity {
	c := &s.counters
	a := Activity{
		Ranges: c.ranges.Load(), Puts: c.puts.Load(), Deletes: c.deletes.Load(), Txns: c.txns.Load(),
		PutBytes: c.putBytes.Load(), Swept: c.swept.Load(),
	}
	s.watches.mu.Lock()
	defer s.watches.mu.Unlock()
	a.WatchStreams = int64(len(s.watches.streams))
	for stream := range s.watches.streams {
		for _, out := range stream.outbox {
			if out.watch != nil {
				a.QueuedEvents += int64(len(out.watch.queue))
			}
		}
	}
	return a
}

// countTxn leaves out a transaction that is to be run again with more room.
func (c *counters) countTxn(t *txn, err error) {
	if !errors.Is(err, ErrNoRoom) {
		c.txns.Add(1)
		c.ranges.Add(t.ranges)
	}
}

// countRange does the same for a range.
func (c *counters) countRange(err error) {
	if !errors.Is(err, ErrNoRoom) {
		c.ranges.Add(1)
	}
}

func (c *counters) countPut(key, value []byte) {
	c.puts.Add(1)
	c.putBytes.Add(int64(len(key) + len(value)))
}

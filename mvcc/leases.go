package mvcc

import (
	"bytes"
	"slices"
	"sync"
)

// LeaseID names a lease. Zero is no lease.
type LeaseID int64

// LeaseKeys returns the keys that are attached to a lease, in order.
func (s *Store) LeaseKeys(id LeaseID) [][]byte {
	keys := s.current().gen.leases.keysOf(id)
	slices.SortFunc(keys, bytes.Compare)
	return keys
}

// WeighLeaseKeys returns the Room that a response with a lease's keys would now need.
func (s *Store) WeighLeaseKeys(id LeaseID) (weight int64) {
	const sliceBytes = 24
	x := &s.current().gen.leases
	x.mu.Lock()
	defer x.mu.Unlock()
	for key := range x.keys[id] {
		weight += sliceBytes + int64(bytesFieldSize(len(key)))
	}
	return weight
}

// LeaseKeys returns the keys that a lease has after the batch's writes so far, in order.
func (b *Batch) LeaseKeys(id LeaseID) [][]byte {
	if b.err != nil {
		return nil
	}
	keys := append(b.gen.leases.keysOf(id), b.attached[id]...)
	slices.SortFunc(keys, bytes.Compare)
	// The batch may have moved or deleted a key since it was attached.
	return slices.DeleteFunc(slices.CompactFunc(keys, bytes.Equal), func(key []byte) bool {
		v := b.keys.find(key)
		return !v.exists() || v.lease != id
	})
}

// DeleteLeaseKeys deletes the keys of a lease in one revision, in key order.
// If there are none, it takes no revision.
func (b *Batch) DeleteLeaseKeys(id LeaseID) (deleted int, err error) {
	if err := b.startRequest(); err != nil {
		return 0, err
	}
	keys := b.LeaseKeys(id)
	for _, key := range keys {
		b.delete(b.keys.find(key))
	}
	b.store.counters.deletes.Add(int64(len(keys)))
	return len(keys), nil
}

// leaseMove is a key's change of lease.
type leaseMove struct {
	key      string
	from, to LeaseID
}

// leaseIndex holds the keys of each lease, as of the last commit.
type leaseIndex struct {
	mu   sync.Mutex
	keys map[LeaseID]map[string]struct{}
}

func (x *leaseIndex) apply(moves ...leaseMove) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, m := range moves {
		delete(x.keys[m.from], m.key)
		if len(x.keys[m.from]) == 0 {
			delete(x.keys, m.from)
		}
		if m.to == 0 {
			continue
		}
		if x.keys[m.to] == nil {
			x.keys[m.to] = map[string]struct{}{}
		}
		x.keys[m.to][m.key] = struct{}{}
	}
}

func (x *leaseIndex) keysOf(id LeaseID) [][]byte {
	x.mu.Lock()
	defer x.mu.Unlock()
	keys := slices.Grow([][]byte(nil), len(x.keys[id]))
	for key := range x.keys[id] {
		keys = append(keys, asBytes(key))
	}
	return keys
}

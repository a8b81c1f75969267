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

// DeleteLeaseKeys deletes the keys of a lease in one revision, in key order.
// If there are none, it takes no revision.
func (b *Batch) DeleteLeaseKeys(id LeaseID) (deleted int, err error) {
	if err := b.startRequest(); err != nil {
		return 0, err
	}
	keys := append(b.gen.leases.keysOf(id), b.attached[id]...)
	slices.SortFunc(keys, bytes.Compare)
	for _, key := range keys {
		// The batch may have moved or deleted the key since it was attached.
		if s := b.keys.find(key); s != nil && s.newest.Load().lease == id {
			b.delete(s)
			deleted++
		}
	}
	return deleted, nil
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

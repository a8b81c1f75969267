package lease

import (
	"bytes"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// Table has a row for each lease, under its ID as 8 big-endian bytes.
const Table = leaseTable

// Grant is what a backup keeps of a lease.
type Grant struct {
	ID  mvcc.LeaseID
	TTL int64 // seconds
}

// Fits reports whether the lease could have been granted, and belongs under a key of Table.
func (g Grant) Fits(key []byte) bool {
	return g.ID != 0 && g.TTL > 0 && g.TTL <= maxTTL && bytes.Equal(key, leaseKey(g.ID))
}

// ReadGrant reads the value of a row of Table.
func ReadGrant(value []byte) (Grant, error) {
	var r commandpb.Lease
	err := r.UnmarshalVT(value)
	return Grant{mvcc.LeaseID(r.Id), r.Ttl}, err
}

// Importer adds leases to a new store. Each has its whole TTL ahead of it when the store
// is first served, so that its holder has time to find the cluster.
type Importer struct {
	To      *mvcc.Importer
	granted uint64
}

// Add adds a lease.
func (im *Importer) Add(g Grant) error {
	im.granted++
	record := &commandpb.Lease{Id: int64(g.ID), Ttl: g.TTL, Renewal: im.granted, Deadline: int64(maxUnlogged + instant(g.TTL)*second)}
	return im.To.Set(leaseTable, leaseKey(g.ID), machine.Record(record))
}

// Finish must follow the last Add.
func (im *Importer) Finish() error {
	if im.granted == 0 {
		return nil
	}
	return im.To.Set(clockTable, []byte(clockKey), machine.Record(&commandpb.LeaseClock{Renewals: im.granted}))
}

package lease

import "github.com/quorate-db/quorate/mvcc"

// lease is a granted lease. All but `due` is the same on every member.
type lease struct {
	id       mvcc.LeaseID
	ttl      int64   // seconds
	renewal  uint64  // numbers its grant or newest renewal
	deadline instant // by when it has surely run out
	due      instant // when it runs out by this member's clock; at most the deadline
}

// dueBefore orders leases by when they run out.
func dueBefore(a, b *lease) bool {
	if a.due != b.due {
		return a.due < b.due
	}
	return a.renewal < b.renewal
}

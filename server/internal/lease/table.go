package lease

import (
	"time"

	"github.com/tidwall/btree"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
)

// table is the logic of leases: no I/O, no lock, and the time is an argument.
type table struct {
	clock    clock
	renewals uint64
	leases   map[mvcc.LeaseID]*lease
	byDue    *btree.BTreeG[*lease]
	// leading says that this member's clock is the lease clock, and not an estimate of it.
	leading bool
}

func newTable(stored *commandpb.LeaseClock, leases []*lease, now time.Time) *table {
	t := &table{clock: clock{logged: instant(stored.Now)}, renewals: stored.Renewals, leases: map[mvcc.LeaseID]*lease{}}
	for _, l := range leases {
		t.leases[l.id] = l
	}
	t.forgetLocalTime(now)
	return t
}

// forgetLocalTime falls back on what the log alone says.
func (t *table) forgetLocalTime(now time.Time) {
	t.clock.adopt(now)
	t.byDue = btree.NewBTreeGOptions(dueBefore, btree.Options{NoLocks: true})
	for _, l := range t.leases {
		l.due = l.deadline
		t.byDue.Set(l)
	}
}

// grant returns nil if the ID is taken.
func (t *table) grant(id mvcc.LeaseID, ttl int64, now time.Time) *lease {
	if t.leases[id] != nil {
		return nil
	}
	if len(t.leases) == 0 {
		// Without leases there are no ticks, so clocks stand at the horizon. No lease is
		// there to be harmed by a jump, which sets them all going again at once.
		t.clock.log(t.clock.horizon(), now)
		t.clock.adopt(now)
	}
	l := &lease{id: id, ttl: ttl}
	t.leases[id] = l
	t.start(l, now)
	return l
}

// renew returns nil if there is no such lease.
func (t *table) renew(id mvcc.LeaseID, now time.Time) *lease {
	l := t.leases[id]
	if l != nil {
		t.byDue.Delete(l)
		t.start(l, now)
	}
	return l
}

func (t *table) start(l *lease, now time.Time) {
	t.renewals++
	l.renewal = t.renewals
	l.deadline = t.clock.horizon() + instant(l.ttl)*second
	l.due = t.clock.read(now) + instant(l.ttl)*second
	t.byDue.Set(l)
}

// revoke reports whether the lease existed.
func (t *table) revoke(id mvcc.LeaseID) bool {
	l := t.leases[id]
	if l != nil {
		t.byDue.Delete(l)
		delete(t.leases, id)
	}
	return l != nil
}

// expire revokes a lease unless it was renewed, or granted anew, since it was timed.
func (t *table) expire(id mvcc.LeaseID, timed uint64) bool {
	l := t.leases[id]
	return l != nil && l.renewal == timed && t.revoke(id)
}

func (t *table) tick(tick *commandpb.LeaseTick, now time.Time) {
	t.clock.log(instant(tick.Now), now)
	switch {
	case tick.Takeover:
		t.forgetLocalTime(now)
	case !t.leading:
		t.clock.adopt(now)
	}
}

// remaining is a lease's time to live in whole seconds, rounded down. Some time has always
// passed since a renewal, so it is less than the TTL.
func (t *table) remaining(l *lease, now time.Time) int64 {
	return max(0, min(int64((l.due-t.clock.read(now))/second), l.ttl-1))
}

// dueTick returns the tick that the leader should propose now, if any.
func (t *table) dueTick(now time.Time) *commandpb.LeaseTick {
	reading := t.clock.read(now)
	if len(t.leases) == 0 || reading < t.clock.logged+tickEvery {
		return nil
	}
	return &commandpb.LeaseTick{Now: int64(reading)}
}

// dueExpiry names up to limit leases that have run out, the earliest first, or is nil.
func (t *table) dueExpiry(now time.Time, limit int) *commandpb.LeaseExpire {
	reading := t.clock.read(now)
	var due []*commandpb.LeaseExpire_Timed
	for l := range t.byDue.Scan {
		if l.due > reading || len(due) == limit {
			break
		}
		due = append(due, &commandpb.LeaseExpire_Timed{Id: int64(l.id), Renewal: l.renewal})
	}
	if due == nil {
		return nil
	}
	return &commandpb.LeaseExpire{Leases: due}
}

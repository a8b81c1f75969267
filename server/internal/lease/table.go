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
	// sum adds up the summands of the leases.
	sum uint64
	// A steady lease is in byQuiet, and any other in byDue.
	byDue, byQuiet *btree.BTreeG[*lease]
	// leading says that the last takeover was this member's. Its clock is then the lease clock,
	// and not an estimate of it.
	leading bool
}

func newTable(stored *commandpb.LeaseClock, leases []*lease, now time.Time) *table {
	t := &table{clock: clock{logged: instant(stored.Now)}, renewals: stored.Renewals, leases: map[mvcc.LeaseID]*lease{}}
	for _, l := range leases {
		t.leases[l.id] = l
		t.sum += l.summand()
	}
	t.forgetLocalTime(now)
	return t
}

// forgetLocalTime falls back on what the log alone says.
func (t *table) forgetLocalTime(now time.Time) {
	t.clock.adopt(now)
	t.byDue = btree.NewBTreeGOptions(dueBefore, btree.Options{NoLocks: true})
	t.byQuiet = btree.NewBTreeGOptions(quietBefore, btree.Options{NoLocks: true})
	for _, l := range t.leases {
		l.due = l.deadline
		t.queueOf(l).Set(l)
	}
}

func (t *table) queueOf(l *lease) *btree.BTreeG[*lease] {
	if l.steady {
		return t.byQuiet
	}
	return t.byDue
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
	t.sum += l.summand()
	t.start(l, now)
	return l
}

// renew applies a logged renewal, which may make the lease steady. It returns nil if there is no such lease.
func (t *table) renew(id mvcc.LeaseID, steady bool, now time.Time) *lease {
	l := t.leases[id]
	if l != nil {
		t.queueOf(l).Delete(l)
		l.steady, l.renewed, l.reported = l.steady || steady, true, false
		t.start(l, now)
	}
	return l
}

func (t *table) start(l *lease, now time.Time) {
	t.renewals++
	l.renewal = t.renewals
	t.setDeadline(l)
	l.restart(t.clock.read(now))
	t.queueOf(l).Set(l)
}

// setDeadline gives a lease a whole TTL from this place in the log.
func (t *table) setDeadline(l *lease) { l.deadline = t.clock.horizon() + l.span() }

// revoke reports whether the lease existed.
func (t *table) revoke(id mvcc.LeaseID) bool {
	l := t.leases[id]
	if l != nil {
		t.queueOf(l).Delete(l)
		delete(t.leases, id)
		t.sum -= l.summand()
	}
	return l != nil
}

// expire revokes a lease unless it was renewed, or granted anew, since it was timed.
func (t *table) expire(id mvcc.LeaseID, timed uint64) bool {
	l := t.leases[id]
	return l != nil && l.renewal == timed && t.revoke(id)
}

// tick returns the leases whose records it has changed. own says that this member proposed it.
func (t *table) tick(tick *commandpb.LeaseTick, own bool, now time.Time) (changed []*lease) {
	t.clock.log(instant(tick.Now), now)
	if tick.Takeover {
		t.leading = own
		changed = t.inheritSteady()
		t.forgetLocalTime(now)
		return changed
	}
	if !t.leading {
		t.clock.adopt(now)
	}
	return t.settle(tick.Quiet)
}

// remaining is a lease's time to live in whole seconds, rounded down. Some time has always
// passed since a renewal, so it is less than the TTL.
func (t *table) remaining(l *lease, now time.Time) int64 {
	if l.steady && !t.leading {
		return l.ttl - 1 // Only the leader knows better.
	}
	return max(0, min(int64((l.due-t.clock.read(now))/second), l.ttl-1))
}

// dueTick returns the tick that the leader should propose now, if any.
// It names up to limit quiet leases.
func (t *table) dueTick(now time.Time, limit int) *commandpb.LeaseTick {
	reading := t.clock.read(now)
	quiet := t.reportQuiet(reading, limit)
	if quiet == nil && (len(t.leases) == 0 || reading < t.clock.logged+tickEvery) {
		return nil
	}
	return &commandpb.LeaseTick{Now: int64(reading), Quiet: quiet}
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

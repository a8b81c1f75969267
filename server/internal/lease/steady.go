package lease

import (
	"time"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/wire"
)

// steadyLevel is the level of the cluster from which a lease may become steady.
const steadyLevel wire.Level = 2

// renewedSteadily reports whether a renewal that comes now should make the lease steady.
func (t *table) renewedSteadily(id mvcc.LeaseID, now time.Time) bool {
	l := t.leases[id]
	return l != nil && l.renewed && l.age(t.clock.read(now)) < l.longestPause()
}

func (t *table) isSteady(id mvcc.LeaseID) bool {
	l := t.leases[id]
	return l != nil && l.steady
}

// timedElsewhere reports whether only another member knows the age of a lease.
func (t *table) timedElsewhere(id mvcc.LeaseID) bool { return !t.leading && t.isSteady(id) }

// timedHere returns a lease whose age only this member knows, or nil.
func (t *table) timedHere(id mvcc.LeaseID) *lease {
	if !t.leading || !t.isSteady(id) {
		return nil
	}
	return t.leases[id]
}

// renewUnlogged renews a steady lease at the leader, and otherwise returns nil. A read barrier
// must have passed since the renewal came.
func (t *table) renewUnlogged(id mvcc.LeaseID, now time.Time) *lease {
	l := t.timedHere(id)
	if l == nil || l.reported {
		return nil
	}
	t.byQuiet.Delete(l)
	l.restart(t.clock.read(now))
	t.byQuiet.Set(l)
	return l
}

// reportQuiet names up to limit steady leases whose renewals have stopped, or is nil. From now on
// only the log can renew them.
func (t *table) reportQuiet(reading instant, limit int) (quiet []*commandpb.LeaseTick_Quiet) {
	for l := range t.byQuiet.Scan {
		if l.quiet > reading || len(quiet) == limit {
			break
		}
		l.reported = true
		quiet = append(quiet, &commandpb.LeaseTick_Quiet{Id: int64(l.id), Renewal: l.renewal, Due: int64(l.due)})
	}
	return quiet
}

// settle gives quiet leases their deadlines, and returns them. A deadline has the usual margin,
// since an earlier leader's tick may yet move the clock on.
func (t *table) settle(quiet []*commandpb.LeaseTick_Quiet) (settled []*lease) {
	for _, q := range quiet {
		if l := t.leases[mvcc.LeaseID(q.Id)]; l != nil && l.steady && l.renewal == q.Renewal {
			t.byQuiet.Delete(l)
			l.steady, l.due, l.deadline = false, instant(q.Due), instant(q.Due)+maxUnlogged
			t.byDue.Set(l)
			settled = append(settled, l)
		}
	}
	return settled
}

// inheritSteady gives a whole TTL to each lease that the last leader may have just renewed, and
// returns them. They are steady no more, so one that nobody renews gains that time only once.
// The queues must be made anew.
func (t *table) inheritSteady() []*lease {
	inherited := t.byQuiet.Items()
	for _, l := range inherited {
		l.steady = false
		t.setDeadline(l)
	}
	return inherited
}

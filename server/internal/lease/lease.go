package lease

import "github.com/quorate-db/quorate/mvcc"

// lease is a granted lease.
type lease struct {
	// These are the same on every member.
	id       mvcc.LeaseID
	ttl      int64   // seconds
	renewal  uint64  // numbers its grant or newest logged renewal
	deadline instant // by when it has surely run out, unless it is steady
	steady   bool    // the leader may renew it without the log

	// These are this member's own.
	renewed  bool    // a renewal has followed the grant
	reported bool    // the leader has named it as quiet in a tick, which may yet be decided
	due      instant // when it runs out by this member's clock
	quiet    instant // when its next renewal is overdue
}

// span is the TTL on the lease clock.
func (l *lease) span() instant { return instant(l.ttl) * second }

// age is the time since the last renewal.
func (l *lease) age(reading instant) instant { return max(0, reading-(l.due-l.span())) }

// longestPause is how far apart steady renewals may be. Clients renew after a third of the TTL,
// by a timer that may be half a second late.
func (l *lease) longestPause() instant { return min(l.span()/3+second, l.span()) }

// restart begins the TTL again. The lease must be in no queue.
func (l *lease) restart(reading instant) {
	l.quiet = reading + min(2*l.age(reading)+second, l.longestPause())
	l.due = reading + l.span()
}

// dueBefore orders leases by when they run out.
func dueBefore(a, b *lease) bool {
	if a.due != b.due {
		return a.due < b.due
	}
	return a.renewal < b.renewal
}

// quietBefore orders leases by when they become quiet.
func quietBefore(a, b *lease) bool {
	if a.quiet != b.quiet {
		return a.quiet < b.quiet
	}
	return a.renewal < b.renewal
}

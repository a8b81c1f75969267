package autocompact

import (
	"time"

	"github.com/quorate-db/quorate/mvcc"
)

// Policy says which history may go.
type Policy interface {
	// pace returns the time between calls of limit, and the least time between compactions.
	pace() (look, rest time.Duration)
	// limit takes note of the store's revision, and returns the oldest that must be kept.
	limit(now time.Time, current mvcc.Revision) mvcc.Revision
}

// KeepRevisions keeps a number of revisions before the current one. As in etcd it compacts
// every five minutes, which is the time that a reader has on a busy store.
func KeepRevisions(count int64) Policy { return byCount(count) }

type byCount mvcc.Revision

func (byCount) pace() (look, rest time.Duration) { return 5 * time.Minute, 0 }

func (n byCount) limit(_ time.Time, current mvcc.Revision) mvcc.Revision {
	return current - mvcc.Revision(n)
}

// KeepFor keeps every revision that was current within a time. As in etcd it compacts once
// in that time, or hourly if that is sooner.
func KeepFor(age time.Duration) Policy { return &byAge{age: age} }

// minLook keeps a tiny retention from making a busy loop.
const minLook = 10 * time.Millisecond

type byAge struct {
	age time.Duration
	// samples holds the newest that is older than age, if any is, and all since.
	samples []sample
}

type sample struct {
	at       time.Time
	revision mvcc.Revision
}

func (p *byAge) pace() (look, rest time.Duration) {
	rest = min(p.age, time.Hour)
	return max(rest/10, minLook), rest
}

func (p *byAge) limit(now time.Time, current mvcc.Revision) mvcc.Revision {
	p.samples = append(p.samples, sample{now, current})
	for len(p.samples) > 1 && now.Sub(p.samples[1].at) >= p.age {
		p.samples = p.samples[1:]
	}
	if oldest := p.samples[0]; now.Sub(oldest.at) >= p.age {
		return oldest.revision
	}
	return 0
}

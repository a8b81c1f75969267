package core

import "time"

// A round trip of this length is worth one more round in flight.
const pipelineStep = 500 * time.Microsecond

// Beyond a round trip of longJourney, a proposal does not wait for the leader's last sync either.
const longJourney = 10 * time.Millisecond

// paceMemory is how long a round trip is remembered, at least.
const paceMemory = 400 * time.Millisecond

// pace says how many rounds to keep in flight. On a short link that is one, so that work
// gathers into batches; on a long one it is enough that nothing waits. It goes by the
// shortest recent round trip, which load does not inflate.
type pace struct {
	current, previous time.Duration
	since             Time
	known             bool
}

func (p *pace) observe(now Time, roundTrip time.Duration) {
	switch {
	case !p.known:
		*p = pace{roundTrip, roundTrip, now, true}
	case now-p.since > paceMemory:
		*p = pace{roundTrip, p.current, now, true}
	default:
		p.current = min(p.current, roundTrip)
	}
}

func (p *pace) shortest() time.Duration { return min(p.current, p.previous) }

func (p *pace) window() int { return 1 + int(p.shortest()/pipelineStep) }

// flow measures the bytes that were decided in the last two periods. A leader keeps little
// more than that in flight, so its heartbeats never queue long behind them on a slow link.
type flow struct {
	current, previous int
	since             Time
}

func (f *flow) advance(now Time, period time.Duration) {
	switch age := now - f.since; {
	case age > 2*period:
		*f = flow{since: now}
	case age > period:
		*f = flow{previous: f.current, since: now}
	}
}

func (f *flow) recent() int { return f.current + f.previous }

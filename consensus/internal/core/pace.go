package core

import "time"

// A round trip of this length is worth one more round in flight.
const pipelineStep = 500 * time.Microsecond

// paceMemory is how long a round trip is remembered, at least.
const paceMemory = 10 * time.Second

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

func (p *pace) window() int { return 1 + int(min(p.current, p.previous)/pipelineStep) }

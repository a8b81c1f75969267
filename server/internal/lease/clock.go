package lease

import "time"

// instant is a reading of the lease clock, or a span of it, in microseconds. In nanoseconds
// the longest TTL would leave the clock only seven years.
type instant int64

const (
	second instant = 1_000_000
	// tickEvery is how much lease time passes between two ticks.
	tickEvery = second
	// maxUnlogged is how far any clock may run past the logged reading. It goes into stored
	// deadlines, so all members must agree on it: it cannot change.
	maxUnlogged = 3 * second / 2
)

// clock is a member's view of the lease clock.
type clock struct {
	logged  instant   // the newest reading in the log
	reading instant   // this member's reading at the real time `at`
	at      time.Time // monotonic
	paused  bool
}

func (c *clock) read(now time.Time) instant {
	if c.paused || now.Before(c.at) {
		return c.reading
	}
	return min(c.reading+instant(now.Sub(c.at).Microseconds()), c.horizon())
}

// horizon is the most that any member's clock can read until the next tick is applied.
func (c *clock) horizon() instant { return c.logged + maxUnlogged }

// log notes a tick. Time that the clock has spent at its horizon stays uncounted.
func (c *clock) log(reading instant, now time.Time) {
	c.pause(c.paused, now)
	c.logged = max(c.logged, reading)
}

// pause stops the clock, or lets it go on from where it stands.
func (c *clock) pause(paused bool, now time.Time) {
	c.reading, c.at, c.paused = c.read(now), now, paused
}

// adopt sets this member's reading to the logged one.
func (c *clock) adopt(now time.Time) { c.reading, c.at = c.logged, now }

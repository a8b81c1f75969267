package sim

import (
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
)

// leaseDrift keeps any two clocks within the bound that lease reads assume.
const leaseDrift = 0.05

// clock runs at a rate that may change.
type clock struct {
	rate float64
	// It showed reading at the true time since.
	reading, since time.Duration
}

func (c *clock) read(now time.Duration) time.Duration {
	return c.reading + time.Duration(float64(now-c.since)*c.rate)
}

func (c *clock) set(now time.Duration, rate float64) { *c = clock{rate, c.read(now), now} }

func (m *member) clock() core.Time { return time.Hour + m.time.read(m.w.now) }

// usualRate returns a rate at one end of the run's drift.
func (w *world) usualRate() float64 { return 1 + w.drift*pick(w.random, -1.0, 1) }

func (w *world) setRate(m *member, rate float64) {
	w.logf("the clock of %v runs at %v", m.id, rate)
	m.time.set(w.now, rate)
	for _, other := range w.members {
		rate = max(rate, other.time.rate)
	}
	w.fastest.set(w.now, rate)
	m.after(0, func() { m.alarm = 0 })
}

// skew changes a clock's rate. Without lease reads it may all but stop, or race, for a while.
func (w *world) skew(m *member) {
	if w.leaseReads {
		w.setRate(m, w.usualRate())
		return
	}
	w.reached["clock far out of bounds"]++
	rate, lasts := pick(w.random, 0.001, 0.3, 3, 50), w.faultTime()
	w.setRate(m, rate)
	w.after(time.Duration(float64(lasts)/max(1, rate/3)), func() { w.setRate(m, w.usualRate()) })
}

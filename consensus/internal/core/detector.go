package core

import (
	"time"

	"github.com/quorate-db/quorate/wire"
)

// An adaptive timeout is at least leastHeartbeats long, and allows for a heartbeat that is
// delayMargin times as late as the latest so far. That record halves in each delayHalfLife.
const (
	leastHeartbeats = 4
	delayMargin     = 8
	delayHalfLife   = 3 * time.Minute
)

// detector says how long a leader may be silent. Where heartbeats and this member's own steps
// are punctual, a short silence already means a failure.
type detector struct {
	// timeout holds for the present step.
	timeout time.Duration
	// delay is the worst that was seen lately, at seenAt.
	delay  time.Duration
	seenAt Time
	// stepDue is when the last step wanted the next.
	stepDue Time
}

// longestTimeout is the most that a member waits for anything that might only be slow.
func (c *Core) longestTimeout() time.Duration {
	if c.cfg.Adaptive {
		return 2 * c.cfg.ElectionTimeout
	}
	return c.cfg.ElectionTimeout
}

func (c *Core) worstDelay() time.Duration {
	return c.detector.delay >> ((c.now - c.detector.seenAt) / delayHalfLife)
}

// noteDelay takes note of something that came late. What no timeout would have covered was a failure.
func (c *Core) noteDelay(d time.Duration) {
	if d > 0 && d > c.worstDelay() && d < c.longestTimeout() {
		c.detector.delay, c.detector.seenAt = d, c.now
	}
}

// adapt sets the timeout for a step. A member that was held up itself has not been listening.
func (c *Core) adapt() {
	d, beat := &c.detector, c.cfg.Heartbeat
	if d.timeout = c.cfg.ElectionTimeout; c.cfg.Adaptive {
		c.noteDelay(c.now - d.stepDue)
		d.timeout = min(max(leastHeartbeats*beat, beat+delayMargin*c.worstDelay()), c.longestTimeout())
	}
}

// patience is how long a member other than a leader may be silent, and a leader's quorum.
func (c *Core) patience() time.Duration { return max(c.cfg.ElectionTimeout, c.detector.timeout) }

// isCurrent reports whether a peer has been heard lately, by any way.
func (c *Core) isCurrent(p *peer) bool {
	silence := c.now - p.heard
	return p.alive && (silence < c.detector.timeout || silence < c.patience() && p.report.Role != wire.Leader)
}

// hears reports whether a peer counts as alive, so that its report can be acted on.
func (c *Core) hears(p *peer) bool { return p.reachable() && c.isCurrent(p) }

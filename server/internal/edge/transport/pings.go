package transport

import (
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
)

// maxEarlyPings is how many pings may come too early, with nothing sent in between.
const maxEarlyPings = 2

// errTooManyPings has the text by which clients know to ping less often.
var errTooManyPings = errors.New("too_many_pings")

// probePing is what grpc-go's clients send after any data, to learn whether their window is too
// small. With one call at a time, that doubles the packets and wake-ups on both sides. A client has
// one such ping open at most, and no time limit for it. So its answer waits until enough data has
// been sent for the window to matter.
var probePing = [8]byte{2, 4, 16, 16, 9, 14, 7, 7}

// probeBytes is below the two thirds of the smallest window from which those clients widen it.
const probeBytes = 32 << 10

// origin lets times be kept as durations on the monotonic clock.
var origin = time.Now()

func now() time.Duration { return time.Since(origin) }

// pinger is a connection's pings, each way.
type pinger struct {
	// heard is when the last read returned.
	heard atomic.Int64
	timer *time.Timer
	// unanswered is what heard was when the client was pinged, if awaiting.
	unanswered time.Duration
	awaiting   bool

	// pinged is when the client last pinged, if nothing has been sent since.
	pinged     time.Duration
	justPinged bool
	early      int

	probed bool // and not answered yet
	// sinceProbe is the data that has been sent since the last probe was answered.
	sinceProbe int
}

// keepAlive hangs up on a client that has fallen silent and does not answer a ping.
func (c *conn) keepAlive() {
	c.heard.Store(int64(now()))
	c.mu.Lock()
	defer c.mu.Unlock()
	if cfg := c.server.cfg.Pings; cfg.Every > 0 && cfg.Timeout > 0 {
		c.timer = time.AfterFunc(cfg.Every, func() {
			if !c.checkSilence(cfg) {
				c.hangUp()
			}
		})
	}
}

func (c *conn) checkSilence(cfg Pings) (alive bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	heard := time.Duration(c.heard.Load())
	switch left := cfg.Every - (now() - heard); {
	case c.timer == nil || c.awaiting && heard == c.unanswered:
		return false
	case left > 0:
		c.awaiting = false
		c.timer.Reset(left)
	default:
		c.awaiting, c.unanswered = true, heard
		_ = c.control.WritePing(false, [8]byte{})
		c.writeSoon()
		c.timer.Reset(cfg.Timeout)
	}
	return true
}

// The methods below need mu.

func (c *conn) stopPinging() {
	if c.timer != nil {
		c.timer.Stop()
		c.timer = nil
	}
}

func (c *conn) ping(f *http2.PingFrame) error {
	if f.IsAck() {
		if f.Data == drainPing {
			c.stopTakingCalls()
		}
		return nil
	}
	if f.Data == probePing && !c.probed && c.sinceProbe < probeBytes {
		c.probed = true
		return nil
	}
	c.answerProbe()
	_ = c.control.WritePing(true, f.Data)
	if f.Data == probePing && c.sinceProbe >= probeBytes {
		c.sinceProbe = 0
		return nil
	}
	at := now()
	if c.justPinged && at-c.pinged < c.server.cfg.Pings.LeastInterval {
		c.early++
	}
	if c.pinged, c.justPinged = at, true; c.early > maxEarlyPings {
		return errTooManyPings
	}
	return nil
}

func (c *conn) answerProbe() {
	if c.probed {
		c.probed, c.sinceProbe = false, 0
		_ = c.control.WritePing(true, probePing)
	}
}

// sentData notes a frame of a call, which makes up for the client's early pings.
func (c *conn) sentData(bytes int) {
	c.justPinged, c.early = false, 0
	if c.sinceProbe += bytes; c.sinceProbe >= probeBytes {
		c.answerProbe()
	}
}

package transport

import (
	"sync"
	"time"
)

const (
	// freeRequestBytes is what a request may have and not count.
	freeRequestBytes = 16 << 10
	// arrivalPatience is how long a request's bytes may stop while others need its room.
	arrivalPatience = 10 * time.Second
)

// intake bounds the large requests that have begun to arrive. Clients interleave all that they
// have to send, so without it a burst would be in memory before the first of it could be refused.
type intake struct {
	size int

	mu       sync.Mutex // comes after conn.mu
	used     int
	arrivals map[*call]*arrival
	swept    time.Time
}

type arrival struct {
	bytes int
	moved time.Time
}

// admit reports whether more of a request may come. It needs the call's conn.mu.
func (in *intake) admit(k *call, bytes int) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if k.counted {
		a := in.arrivals[k]
		if a != nil {
			a.moved = time.Now()
		}
		return a != nil
	}
	if in.used+bytes > in.size && time.Since(in.swept) > arrivalPatience/10 {
		in.evictStalled()
	}
	if in.used > 0 && in.used+bytes > in.size {
		return false
	}
	in.used, in.arrivals[k], k.counted = in.used+bytes, &arrival{bytes, time.Now()}, true
	return true
}

func (in *intake) evictStalled() {
	in.swept = time.Now()
	for k, a := range in.arrivals {
		if in.swept.Sub(a.moved) > arrivalPatience {
			in.used -= a.bytes
			delete(in.arrivals, k)
			go k.evict() // It needs another connection's lock.
		}
	}
}

// end stops counting a call's request, if it is counted. It needs the call's conn.mu.
func (in *intake) end(k *call) {
	if !k.counted {
		return
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if a := in.arrivals[k]; a != nil {
		in.used -= a.bytes
		delete(in.arrivals, k)
	}
	k.counted = false
}

// evict ends a call whose request has stopped arriving.
func (k *call) evict() {
	c := k.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if k.counted {
		k.fail(c.server.cfg.Overloaded)
		k.finish(k.failure)
		c.writeSoon()
	}
}

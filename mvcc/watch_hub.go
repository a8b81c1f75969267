package mvcc

import (
	"sync"
	"sync/atomic"
)

// WatchID names a watch within its stream.
type WatchID int64

// watch is one watch. It is live, and the writer queues its events, or it lags, and its
// stream reads them from disk.
type watch struct {
	stream          *WatchStream
	id              WatchID
	keys            span
	start           Revision // as requested
	noPut, noDelete bool
	prevKV          bool
	fragment        bool
	notify          bool // wants periodic progress
	busy            bool // sent events since the last tick; belongs to Next

	// Guarded by watchHub.mu:
	queue    []*event // whole revisions, older than any that are still to be read from disk
	from     Revision // nothing older is to be queued or read
	lagging  bool
	canceled bool
}

func (w *watch) wants(c *change) bool {
	if c.deleted() {
		return !w.noDelete
	}
	return !w.noPut
}

// watchHub hands the writer's changes to the live watches.
type watchHub struct {
	count, lagging atomic.Int64
	// held is the memory of all streams' events: see watch_memory.go.
	held   atomic.Int64
	budget int64

	// mu guards the hub and all streams and watches. It is never held over I/O.
	mu       sync.Mutex
	revision Revision // all changes through it were dispatched
	index    watchIndex
	streams  map[*WatchStream]struct{}
	// missed holds the watches that must read the running batch from disk. It is nil unless that has spilled.
	missed map[*watch]struct{}
	// sinceDrop is the bytes that were queued since queues were last dropped.
	sinceDrop int64
}

const (
	// maxQueuedBytes bounds the events that wait in one stream. Past it, its watches lag.
	maxQueuedBytes = 8 << 20
	// queueEntryBytes is what one more receiver of an event costs, in its queue and its response.
	queueEntryBytes = 32
)

// dispatch queues the changes of a batch that took a generation to rev.
func (h *watchHub) dispatch(changes []change, generation uint64, rev Revision) {
	for w := range h.missed {
		w.lagAfter(h.revision)
	}
	h.revision, h.missed = rev, nil
	if h.count.Load() == 0 {
		return
	}
	for i := range changes {
		c := &changes[i]
		var e *event
		var added int64
		h.index.match(c.key, func(w *watch) {
			if w.lagging || c.at.rev < w.from || !w.wants(c) {
				return
			}
			if e == nil {
				e = newEvent(c, generation)
			}
			added += w.enqueue(e)
		})
		if added > 0 {
			h.charge(added)
		}
	}
}

// enqueue returns the bytes that are new to the hub.
func (w *watch) enqueue(e *event) (added int64) {
	s := w.stream
	if s.queued.bytes > maxQueuedBytes {
		// A revision is never split, so all of this one must come from disk.
		for n := len(w.queue); n > 0 && w.queue[n-1].rev == e.rev; n-- {
			w.queue[n-1], w.queue = nil, w.queue[:n-1]
		}
		w.lagFrom(e.rev)
		return 0
	}
	if w.queue = append(w.queue, e); len(w.queue) == 1 {
		s.push(outgoing{watch: w})
	}
	return s.queued.add(e, s.anyPrevKV)
}

// lagFrom leaves the events from rev on to be read from disk.
func (w *watch) lagFrom(rev Revision) {
	w.from = rev
	w.setLagging(true)
	signal(w.stream.wake)
}

// lagAfter leaves the events after rev to be read from disk, unless older ones are too.
func (w *watch) lagAfter(rev Revision) {
	if !w.lagging {
		w.lagFrom(max(w.from, rev+1))
	}
}

func (w *watch) setLagging(lagging bool) {
	s := w.stream
	switch {
	case lagging && !w.lagging && !w.canceled:
		w.lagging, s.lagging[w] = true, struct{}{}
		s.hub.lagging.Add(1)
	case !lagging && w.lagging:
		w.lagging = false
		delete(s.lagging, w)
		s.hub.lagging.Add(-1)
	}
}

// skipTo follows a jump to rev whose changes were not dispatched.
func (h *watchHub) skipTo(rev Revision) {
	for s := range h.streams {
		for _, w := range s.watches {
			w.lagAfter(h.revision)
		}
	}
	h.revision = rev
}

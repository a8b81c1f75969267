package mvcc

import (
	"cmp"
	"slices"
)

// All streams share one budget, Options.WatchBytes, for the events that they have queued or are
// sending. An event counts once, however many streams hold it. While the budget is exceeded, the
// longest queues are dropped and read from disk later, and a stream takes only what its Room grants.

const defaultWatchBytes = 1 << 30

// holding is a stream's part of the budget. It is guarded by watchHub.mu.
type holding struct {
	// events may be held by other streams too.
	events []*event
	// unshared is the bytes that are this stream's alone, and bytes includes its events.
	unshared, bytes int64
}

// keptHoldingEvents is the longest list of events that is kept for reuse.
const keptHoldingEvents = 256

// add counts one more receiver of an event, and returns the bytes that are new to the hub.
func (h *holding) add(e *event, withPrev bool) (added int64) {
	h.unshared, h.bytes = h.unshared+queueEntryBytes, h.bytes+queueEntryBytes
	if n := len(h.events); n > 0 && h.events[n-1] == e {
		return queueEntryBytes
	}
	weight := e.weight(withPrev)
	added = max(weight-e.counted, 0)
	h.events, h.bytes = append(h.events, e), h.bytes+weight
	e.holders, e.counted = e.holders+1, e.counted+added
	return queueEntryBytes + added
}

func (h *watchHub) overBudget() bool { return h.held.Load() > h.budget }

// hold takes over bytes that a replay has charged to the hub.
func (s *WatchStream) hold(bytes int64) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.sending.unshared, s.sending.bytes = s.sending.unshared+bytes, s.sending.bytes+bytes
	if s.watches == nil {
		s.hub.release(&s.sending)
	}
}

// The methods below need the hub's lock.

func (h *watchHub) release(held *holding) {
	if held.bytes == 0 {
		return
	}
	freed := held.unshared
	for _, e := range held.events {
		if e.holders--; e.holders == 0 {
			freed += e.counted
		}
	}
	h.held.Add(-freed)
	if clear(held.events); cap(held.events) > keptHoldingEvents {
		held.events = nil
	}
	*held = holding{events: held.events[:0]}
}

// charge adds newly queued bytes. What is being sent cannot be dropped and may fill the budget
// alone, so the streams are searched only once for each eighth of it.
func (h *watchHub) charge(bytes int64) {
	h.held.Add(bytes)
	if h.sinceDrop += bytes; h.sinceDrop > h.budget/8 && h.overBudget() {
		h.sinceDrop = 0
		h.dropLongestQueues()
	}
}

func (h *watchHub) dropLongestQueues() {
	var queuing []*WatchStream
	for s := range h.streams {
		if s.queued.bytes > 0 {
			queuing = append(queuing, s)
		}
	}
	slices.SortFunc(queuing, func(a, b *WatchStream) int { return cmp.Compare(b.queued.bytes, a.queued.bytes) })
	for _, s := range queuing {
		if h.held.Load() <= h.budget-h.budget/4 {
			return
		}
		s.dropQueues()
	}
}

// dropQueues leaves all of a stream's queued events to be read from disk.
func (s *WatchStream) dropQueues() {
	for _, o := range s.outbox {
		if w := o.watch; w != nil && len(w.queue) > 0 {
			w.lagFrom(w.queue[0].rev)
			w.queue = nil
		}
	}
	s.hub.release(&s.queued)
}

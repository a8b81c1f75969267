package mvcc

import "math"

// One replay reads about this much history and keeps about this much of it, or one revision.
const (
	replayReadBytes = 8 << 20
	replayKeptBytes = 1 << 20
	// replayScarceBytes is what it keeps while the hub is over its budget.
	replayScarceBytes = 16 << 10
)

// replay is one bounded read of the history for the lagging watches of a stream.
type replay struct {
	hub     *watchHub
	view    *view
	from    Revision
	members []*replayed
	room    Room
	wanted  int64 // the weight of a read that room refused
	charged int64 // to the hub
}

// replayed is a watch's part in a replay.
type replayed struct {
	watch  *watch
	from   Revision
	events []*event
}

// planReplay chooses lagging watches to read for, if there are any, and needs the hub's lock.
//
// It makes them live after the view's revision, in the hope that one read gets there. Were
// that done after the read, a busy writer could keep them one batch behind for ever.
func (s *WatchStream) planReplay() (*replay, error) {
	if len(s.lagging) == 0 {
		return nil, nil
	}
	v, err := s.store.acquire()
	if err != nil {
		return nil, err
	}
	oldest, newest := Revision(math.MaxInt64), Revision(0)
	for w := range s.lagging {
		oldest, newest = min(oldest, w.from), max(newest, w.from)
	}
	// Starting at the oldest gathers all watches into one read. Starting at the newest, every
	// other turn, spares those that are nearly there the wait.
	r := &replay{hub: s.hub, view: v, from: oldest, room: s.room}
	if s.turn++; s.turn%2 == 0 {
		r.from = newest
	}
	r.from = max(r.from, v.compacted)
	for w := range s.lagging {
		if w.from < v.compacted {
			s.remove(w)
			s.taken = append(s.taken, outgoing{answer: &WatchResponse{ID: w.id, Canceled: true, CompactRevision: v.compacted}})
		} else if w.from >= r.from {
			r.members = append(r.members, &replayed{watch: w, from: w.from})
			w.from = max(w.from, v.revision+1)
			w.setLagging(false)
		}
	}
	return r, nil
}

func (s *WatchStream) runReplay(r *replay) error {
	if len(r.members) == 0 {
		return nil
	}
	through, err := r.read()
	s.hold(r.charged)
	if err != nil {
		return err
	}
	if s.wanted = r.wanted; r.wanted > 0 {
		s.turn-- // The next replay has the room, so it must be this one again.
	}
	if through < r.view.revision {
		s.hub.mu.Lock()
		for _, m := range r.members {
			if m.from <= r.view.revision {
				m.watch.queue = nil // it would leave a gap
				m.watch.lagFrom(max(m.from, through+1))
			}
		}
		s.hub.mu.Unlock()
	}
	for _, m := range r.members {
		m.watch.busy = m.watch.busy || len(m.events) > 0
		if err := s.respond(m.watch, m.events); err != nil {
			return err
		}
	}
	return nil
}

// read gives the members their events, and returns the last revision that it covered. If room
// refuses, it covers none, and goes on only to find the weight.
func (r *replay) read() (through Revision, err error) {
	var index watchIndex
	members, anyPrevKV := make(map[*watch]*replayed, len(r.members)), false
	for _, m := range r.members {
		index.add(m.watch)
		members[m.watch], anyPrevKV = m, anyPrevKV || m.watch.prevKV
	}
	through = r.view.revision
	var last Revision
	var read, kept int64
	stored := r.view.gen.newValueReader()
	defer stored.Close()
	err = walkHistory(r.view.gen.db, position{rev: r.from}, through, func(c *change) (err error) {
		if c.at.rev != last && (read > replayReadBytes || kept > r.step()) {
			through = last
			return errStop
		}
		last, read = c.at.rev, read+c.size
		if c.at.rev == r.view.compacted {
			c.prev = version{} // compacted, whether or not the sweep has come by
		}
		var e *event
		weighed := false
		index.match(c.key, func(w *watch) {
			m := members[w]
			if err != nil || c.at.rev < m.from || !w.wants(c) {
				return
			}
			if kept += queueEntryBytes; !weighed {
				kept, weighed = kept+eventWeight(c.size, c.prev.size, anyPrevKV), true
			}
			if !r.keeps(kept) {
				return
			}
			if e == nil {
				if err = stored.fill(c); err != nil {
					return
				}
				e = newEvent(c, r.view.gen.number)
			}
			m.events = append(m.events, e)
		})
		return err
	})
	if r.wanted > 0 {
		for _, m := range r.members {
			m.events = nil
		}
		through = r.from - 1
	}
	return through, err
}

func (r *replay) step() int64 {
	if r.hub.overBudget() {
		return replayScarceBytes
	}
	return replayKeptBytes
}

// keeps tells whether the events may reach a weight, and if so charges it to the hub.
func (r *replay) keeps(weight int64) bool {
	if r.wanted > 0 || (weight > maxQueuedBytes || r.hub.overBudget()) && r.room != nil && !r.room.Fits(weight) {
		r.wanted = weight
	} else if weight > r.charged {
		// In steps, since all streams write this counter.
		r.hub.held.Add(weight + replayScarceBytes - r.charged)
		r.charged = weight + replayScarceBytes
	}
	return r.wanted == 0
}

package mvcc

import (
	"cmp"
	"context"
	"slices"
)

// maxResponseBytes is the size past which revisions are not put in one response.
const maxResponseBytes = 1 << 20

// Next waits for responses and returns them in the order in which they must be sent.
// The slice is valid, and counts against Options.WatchBytes, until the next call.
// After an error the stream must be closed.
func (s *WatchStream) Next(ctx context.Context) ([]WatchResponse, error) {
	responses, _, err := s.NextWithin(ctx, nil)
	return responses, err
}

// NextWithin is Next, but asks room for a revision that is larger than a stream's queue, and for
// all events while the streams together hold more than Options.WatchBytes. If
// that refuses, it returns no responses but the bytes that the next call should have room for.
func (s *WatchStream) NextWithin(ctx context.Context, room Room) (_ []WatchResponse, wanted int64, err error) {
	clear(s.responses)
	s.responses, s.room = s.responses[:0], room
	for s.wanted == 0 {
		again, err := s.collect()
		switch {
		case err != nil:
			return nil, 0, err
		case len(s.responses) > 0:
			return s.responses, 0, nil
		case ctx.Err() != nil:
			return nil, 0, ctx.Err()
		case again:
			continue
		}
		select {
		case <-s.wake:
		case <-ctx.Done():
		case <-s.closed:
		case <-s.store.closed:
		}
	}
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.hub.release(&s.sending)
	wanted, s.wanted = s.wanted, 0
	return nil, wanted, nil
}

// collect adds to s.responses what is due, and tells whether a watch may still lag.
func (s *WatchStream) collect() (again bool, err error) {
	s.hub.mu.Lock()
	if s.watches == nil || s.store.isClosed() {
		s.hub.mu.Unlock()
		return false, ErrClosed
	}
	s.takeOutbox()
	// All events through the hub's revision were just taken, but for those of lagging watches.
	progress := s.takeProgress()
	replay, err := s.planReplay()
	s.hub.mu.Unlock()
	if err != nil {
		return false, err
	}
	if replay != nil {
		defer replay.view.release()
	}

	defer clear(s.taken)
	for _, o := range s.taken {
		if o.answer != nil {
			s.responses = append(s.responses, *o.answer)
		} else if err := s.respond(o.watch, o.events); err != nil {
			return false, err
		}
	}
	s.responses = append(s.responses, progress...)
	if replay == nil {
		return false, nil
	}
	return true, s.runReplay(replay)
}

// takeOutbox moves the outbox and its watches' queues to s.taken. It needs the hub's lock.
func (s *WatchStream) takeOutbox() {
	s.hub.release(&s.sending)
	if s.hub.overBudget() && s.room != nil && !s.room.Fits(s.queued.bytes) {
		s.dropQueues()
	}
	s.taken, s.outbox = s.outbox, s.taken[:0]
	s.sending, s.queued = s.queued, s.sending
	for i := range s.taken {
		if o := &s.taken[i]; o.answer != nil {
			<-s.unread
		} else {
			o.events, o.watch.queue = o.watch.queue, nil
			o.watch.busy = o.watch.busy || len(o.events) > 0
		}
	}
}

// takeProgress returns the progress responses that are due. It needs the hub's lock.
func (s *WatchStream) takeProgress() (due []WatchResponse) {
	rev := s.hub.revision
	if s.tickDue {
		for _, w := range s.watches {
			if w.notify && !w.busy && !w.lagging && w.start <= rev {
				due = append(due, WatchResponse{ID: w.id, Revision: rev})
			}
			w.busy = false
		}
		slices.SortFunc(due, func(a, b WatchResponse) int { return cmp.Compare(a.ID, b.ID) })
		s.tickDue = false
	}
	if s.progressDue > 0 && len(s.lagging) == 0 {
		if s.allStarted() {
			due = append(due, slices.Repeat([]WatchResponse{{ID: noWatch, Revision: rev}}, s.progressDue)...)
		}
		s.progressDue = 0
	}
	return due
}

// respond adds the responses that carry events, which are whole revisions.
func (s *WatchStream) respond(w *watch, events []*event) (err error) {
	encoded := make([][]byte, len(events))
	add := func(from, to int) {
		if from < to {
			s.responses = append(s.responses, WatchResponse{
				ID: w.id, Revision: events[to-1].rev, Fragment: w.fragment, Events: encoded[from:to:to],
			})
		}
	}
	// The response in the making starts at first, and its last revision at latest.
	var first, latest, size, latestSize int
	for i, e := range events {
		if encoded[i], err = e.encoded(s.store, w.prevKV); err != nil {
			return err
		}
		if e.rev != events[latest].rev {
			latest, latestSize = i, 0
		}
		size, latestSize = size+len(encoded[i]), latestSize+len(encoded[i])
		if size > maxResponseBytes && first < latest {
			add(first, latest)
			first, size = latest, latestSize
		}
	}
	add(first, len(events))
	return nil
}

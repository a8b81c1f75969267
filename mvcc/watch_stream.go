package mvcc

import (
	"bytes"
	"context"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

// WatchResponse is a pb.WatchResponse whose events are already encoded.
type WatchResponse struct {
	ID WatchID
	// Revision is for the header. With events, it is that of the last.
	Revision          Revision
	Created, Canceled bool
	CancelReason      string
	CompactRevision   Revision
	// Fragment says that the watch allows Events to be split over several messages.
	Fragment bool
	// Events holds whole revisions. Each is one events field of a pb.WatchResponse, with its tag
	// and length, and is shared with other receivers.
	Events [][]byte
}

// noWatch is the ID in a refusal, and in progress that speaks for the whole stream.
const noWatch WatchID = -1

// maxUnread bounds the answers to requests that a stream holds for Next.
const maxUnread = 1024

// WatchStream is the watches of one client's stream. One goroutine calls Next and sends what
// it returns; the other methods may be called from any.
type WatchStream struct {
	store  *Store
	hub    *watchHub
	wake   chan struct{} // for Next
	unread chan struct{} // has a token for each answer in outbox
	closed chan struct{}

	// Guarded by hub.mu:
	watches     map[WatchID]*watch // nil once closed
	lagging     map[*watch]struct{}
	nextID      WatchID
	anyPrevKV   bool
	outbox      []outgoing
	queued      holding // for the outbox
	sending     holding // for what Next last returned
	progressDue int     // unanswered progress requests
	tickDue     bool

	// These belong to Next:
	taken     []outgoing
	responses []WatchResponse
	turn      int
	room      Room
	wanted    int64 // what the room has refused, if Next has yet to tell
}

// outgoing is an answer to a request or, if watch is set, the events of that watch.
type outgoing struct {
	answer *WatchResponse
	watch  *watch
	events []*event // the watch's queue, once Next has taken it
}

// NewWatchStream returns a stream without watches. The caller closes it.
func (s *Store) NewWatchStream() *WatchStream {
	h := &s.watches
	stream := &WatchStream{
		store: s, hub: h,
		wake: make(chan struct{}, 1), unread: make(chan struct{}, maxUnread), closed: make(chan struct{}),
		watches: map[WatchID]*watch{}, lagging: map[*watch]struct{}{},
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.streams == nil {
		h.streams = map[*WatchStream]struct{}{}
	}
	h.streams[stream] = struct{}{}
	return stream
}

// Close ends all watches. Calls that wait, and later ones, return ErrClosed.
func (s *WatchStream) Close() {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	if s.watches == nil {
		return
	}
	for _, w := range s.watches {
		s.remove(w)
	}
	s.watches, s.outbox = nil, nil
	s.hub.release(&s.queued)
	s.hub.release(&s.sending)
	delete(s.hub.streams, s)
	close(s.closed)
}

// Add starts a watch, or refuses it as etcd would. Either way the answer comes from Next.
// Like Refuse and Cancel, it waits while 1024 answers are unread.
func (s *WatchStream) Add(ctx context.Context, r *pb.WatchCreateRequest) error {
	w := &watch{
		stream: s, id: WatchID(r.WatchId), start: Revision(r.StartRevision),
		keys:     span{bytes.Clone(r.Key), bytes.Clone(r.RangeEnd)},
		noPut:    slices.Contains(r.Filters, pb.WatchCreateRequest_NOPUT),
		noDelete: slices.Contains(r.Filters, pb.WatchCreateRequest_NODELETE),
		prevKV:   r.PrevKv, fragment: r.Fragment, notify: r.ProgressNotify,
	}
	if len(w.keys.key) == 0 {
		w.keys.key = []byte{0}
	}
	return s.answer(ctx, func() *WatchResponse {
		switch {
		case w.start < 0:
			return s.refusal(rpctypes.ErrCompacted.Error())
		case w.keys.empty():
			return s.refusal("mvcc: watcher range is empty")
		case w.id != 0 && s.watches[w.id] != nil:
			return s.refusal("mvcc: duplicate watch ID provided on the WatchStream")
		}
		s.insert(w)
		return &WatchResponse{ID: w.id, Revision: s.hub.revision, Created: true}
	})
}

// Refuse answers a request for a watch with a refusal, in its turn among the other answers.
func (s *WatchStream) Refuse(ctx context.Context, reason string) error {
	return s.answer(ctx, func() *WatchResponse { return s.refusal(reason) })
}

// Cancel ends a watch. As in etcd, an unknown ID gets no answer.
func (s *WatchStream) Cancel(ctx context.Context, id WatchID) error {
	return s.answer(ctx, func() *WatchResponse {
		w := s.watches[id]
		if w == nil {
			return nil
		}
		s.remove(w)
		return &WatchResponse{ID: id, Revision: s.hub.revision, Canceled: true}
	})
}

// RequestProgress asks for a response that tells the revision through which all watches have
// been sent their events. It comes once none lags. As in etcd, there is none for a stream
// without watches, or with a watch that starts in the future.
func (s *WatchStream) RequestProgress() {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	if s.allStarted() {
		s.progressDue = min(s.progressDue+1, maxUnread)
		signal(s.wake)
	}
}

// Tick marks the end of a progress interval: the watches that asked for progress
// notifications and had no event in it get one.
func (s *WatchStream) Tick() {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.tickDue = true
	signal(s.wake)
}

// answer runs a request under the hub's lock and queues its answer, if it has one.
func (s *WatchStream) answer(ctx context.Context, run func() *WatchResponse) error {
	select {
	case s.unread <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	case <-s.closed:
		return ErrClosed
	case <-s.store.closed:
		return ErrClosed
	}
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	if s.watches == nil {
		return ErrClosed
	}
	if answer := run(); answer != nil {
		s.push(outgoing{answer: answer})
	} else {
		<-s.unread
	}
	return nil
}

// The methods below need the hub's lock.

func (s *WatchStream) refusal(reason string) *WatchResponse {
	return &WatchResponse{ID: noWatch, Revision: s.hub.revision, Created: true, Canceled: true, CancelReason: reason}
}

func (s *WatchStream) push(o outgoing) {
	if s.outbox = append(s.outbox, o); len(s.outbox) == 1 {
		signal(s.wake)
	}
}

func (s *WatchStream) insert(w *watch) {
	if w.id == 0 {
		for s.watches[s.nextID] != nil {
			s.nextID++
		}
		w.id = s.nextID
		s.nextID++
	}
	s.watches[w.id], s.anyPrevKV = w, s.anyPrevKV || w.prevKV
	s.hub.index.add(w)
	s.hub.count.Add(1)
	if s.hub.missed != nil {
		s.hub.missed[w] = struct{}{}
	}
	if w.from = max(w.start, s.hub.revision+1); w.start != 0 && w.start < w.from {
		w.lagFrom(w.start)
	}
}

func (s *WatchStream) remove(w *watch) {
	w.setLagging(false)
	w.canceled = true
	delete(s.watches, w.id)
	s.hub.index.remove(w)
	s.hub.count.Add(-1)
}

// allStarted tells whether there are watches, and none starts in the future.
func (s *WatchStream) allStarted() bool {
	for _, w := range s.watches {
		if w.start > s.hub.revision {
			return false
		}
	}
	return len(s.watches) > 0
}

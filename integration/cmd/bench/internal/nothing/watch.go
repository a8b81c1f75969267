package nothing

import (
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
)

// waitingEvents is more than any load has puts under way.
const waitingEvents = 4096

// gathering is how long an event for many watches waits for others. A real server has the wait for
// its disk, and a client pays less for an event in a larger response.
const gathering = 2 * time.Millisecond

// A watchStream sends every put to each of its watches of a range. Watches of one key get nothing.
type watchStream struct {
	events chan *mvccpb.Event

	mu      sync.Mutex // guards sending, and watches
	stream  pb.Watch_WatchServer
	watches []int64
}

func (s *server) announce(put *pb.PutRequest) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for w := range s.streams {
		select {
		case w.events <- &mvccpb.Event{Kv: pair(put.Key, put.Value)}:
		case <-w.stream.Context().Done():
		}
	}
}

func (s *server) Watch(stream pb.Watch_WatchServer) error {
	w := &watchStream{stream: stream}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.streams, w)
	}()
	for id := int64(0); ; id++ {
		r, err := stream.Recv()
		if err != nil {
			return err
		}
		answer := &pb.WatchResponse{Header: header, WatchId: id, Created: true}
		if cancel := r.GetCancelRequest(); cancel != nil {
			answer = &pb.WatchResponse{Header: header, WatchId: cancel.WatchId, Canceled: true}
		}
		w.mu.Lock()
		if len(r.GetCreateRequest().GetRangeEnd()) > 0 {
			s.subscribe(w)
			w.watches = append(w.watches, id)
		}
		err = stream.Send(answer)
		w.mu.Unlock()
		if err != nil {
			return err
		}
	}
}

func (s *server) subscribe(w *watchStream) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.streams[w] {
		s.streams[w], w.events = true, make(chan *mvccpb.Event, waitingEvents)
		go w.deliver()
	}
}

// deliver sends all waiting events in one response for each watch, until the stream ends.
func (w *watchStream) deliver() {
	for {
		batch := &pb.WatchResponse{Header: header}
		select {
		case event := <-w.events:
			batch.Events = append(batch.Events, event)
		case <-w.stream.Context().Done():
			return
		}
		w.mu.Lock()
		watches := w.watches
		w.mu.Unlock()
		if len(watches) > 1 {
			time.Sleep(gathering)
		}
		for len(w.events) > 0 {
			batch.Events = append(batch.Events, <-w.events)
		}
		if encode(batch) != nil {
			return
		}
		w.mu.Lock()
		for _, id := range watches {
			response := &pb.WatchResponse{WatchId: id}
			response.ProtoReflect().SetUnknown(batch.ProtoReflect().GetUnknown())
			_ = w.stream.Send(response) // A failure ends the stream's context.
		}
		w.mu.Unlock()
	}
}

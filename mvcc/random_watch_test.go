package mvcc

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"
)

// watchChecker runs random watches on one stream and checks them against the model.
type watchChecker struct {
	*pair
	stream  *WatchStream
	asked   []*modelWatch // awaiting their created response
	watches map[WatchID]*modelWatch
}

type modelWatch struct {
	req      *pb.WatchCreateRequest
	start    int64
	received int
	canceled bool
}

func newWatchChecker(p *pair) *watchChecker {
	return &watchChecker{pair: p, stream: p.store.NewWatchStream(), watches: map[WatchID]*modelWatch{}}
}

func (c *watchChecker) step() {
	switch c.gen.IntN(12) {
	case 0, 1, 2:
		w := &modelWatch{req: c.gen.watch()}
		if w.start = w.req.StartRevision; w.start == 0 {
			w.start = c.model.rev + 1
		}
		c.asked = append(c.asked, w)
		must(c.t, c.stream.Add(c.t.Context(), w.req))
	case 3, 4:
		if ids := slices.Sorted(maps.Keys(c.watches)); len(ids) > 8 {
			id := ids[c.gen.IntN(len(ids))]
			c.watches[id].canceled = true
			must(c.t, c.stream.Cancel(c.t.Context(), id))
		}
	case 5:
		c.stream.RequestProgress()
	case 6, 7:
		c.drain()
	}
}

// drain takes all that is due, which must be all that the watches are owed.
func (c *watchChecker) drain() {
	for _, r := range due(c.t, c.stream) {
		c.receive(r)
	}
	equal(c.t, "unanswered watch requests", len(c.asked), 0)
	c.allReceived()
}

func (c *watchChecker) allReceived() {
	for _, w := range c.watches {
		equal(c.t, fmt.Sprint("events of ", w.req), w.received, len(c.model.watched(w.req, w.start)))
	}
}

func (c *watchChecker) receive(r *pb.WatchResponse) {
	t, id := c.t, WatchID(r.WatchId)
	switch w := c.watches[id]; {
	case r.Created:
		w, c.asked = c.asked[0], c.asked[1:]
		equal(t, "refused", r.Canceled, !inRange(w.req.Key, w.req.Key, w.req.RangeEnd))
		if !r.Canceled {
			c.watches[id] = w
		}
	case r.Canceled:
		if !w.canceled {
			equal(t, "compaction point", r.CompactRevision, c.model.compacted)
			equal(t, "the watch began below the compaction point", w.start < r.CompactRevision, true)
		}
		delete(c.watches, id)
	case id == noWatch:
		equal(t, "progress", r.Header.Revision, c.model.rev)
		c.allReceived()
	default:
		owed := c.model.watched(w.req, w.start)[w.received:]
		equal(t, "the events were owed", len(r.Events) > 0 && len(r.Events) <= len(owed), true)
		for i, have := range r.Events {
			want := proto.CloneOf(owed[i])
			if !w.req.PrevKv || (have.PrevKv == nil && want.Kv.ModRevision <= c.model.compacted) {
				want.PrevKv = nil
			}
			sameMessage(t, w.req, have, want)
		}
		n := len(r.Events)
		equal(t, "header", r.Header.Revision, r.Events[n-1].Kv.ModRevision)
		equal(t, "the revision is whole", n == len(owed) || owed[n].Kv.ModRevision > r.Header.Revision, true)
		w.received += n
	}
}

// due returns all the responses that a stream has, without waiting for more.
func due(t testing.TB, s *WatchStream) (all []*pb.WatchResponse) {
	for {
		s.responses = s.responses[:0]
		again := got(s.collect())(t)
		for _, r := range s.responses {
			all = append(all, decoded(t, r))
		}
		if !again {
			return all
		}
	}
}

func decoded(t testing.TB, r WatchResponse) *pb.WatchResponse {
	out := &pb.WatchResponse{}
	must(t, proto.Unmarshal(bytes.Join(r.Events, nil), out))
	out.Header, out.WatchId, out.CompactRevision = header(r.Revision), int64(r.ID), int64(r.CompactRevision)
	out.Created, out.Canceled, out.CancelReason = r.Created, r.Canceled, r.CancelReason
	return out
}

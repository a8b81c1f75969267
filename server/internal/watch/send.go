package watch

import (
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/edge/transport"
)

// envelopeBytes is more than a response takes besides its events.
const envelopeBytes = 64

// send puts a response on the wire, in fragments if it allows and needs them.
func (c *session) send(r *mvcc.WatchResponse) error {
	envelope := &pb.WatchResponse{
		Header:  c.header(r.Revision),
		WatchId: int64(r.ID), Created: r.Created, Canceled: r.Canceled,
		CancelReason: r.CancelReason, CompactRevision: int64(r.CompactRevision),
	}
	for events := r.Events; ; {
		n := len(events)
		if r.Fragment {
			n = fit(events, c.FragmentBytes-envelopeBytes)
		}
		envelope.Fragment = n < len(events)
		head, err := proto.Marshal(envelope)
		if err != nil {
			return err
		}
		message := append(append(make(transport.Encoded, 0, 1+n), head), events[:n]...)
		if err := c.sendEncoded(message); err != nil || !envelope.Fragment {
			return err
		}
		events = events[n:]
	}
}

func (c *session) sendEncoded(message transport.Encoded) error {
	if c.claim.Empty() {
		return c.stream.SendMsg(message)
	}
	return c.stream.SendMsg(c.claim.Part(message))
}

// header never tells the store's own revision, which may be ahead of events still to be sent.
// So the notice of a compaction has none, as in etcd.
func (s *Service) header(revision mvcc.Revision) *pb.ResponseHeader {
	h := s.Stamp(&pb.ResponseHeader{Revision: -1})
	h.Revision = int64(revision)
	return h
}

// fit returns how many of the events fit in room. The first always does.
func fit(events [][]byte, room int) int {
	for i, event := range events {
		if room -= len(event); room < 0 && i > 0 {
			return i
		}
	}
	return len(events)
}

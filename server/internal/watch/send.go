package watch

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/edge/transport"
)

// envelopeBytes is more than a response takes besides its events.
const envelopeBytes = 64

// uncountedBytes is how much of a stream's events the transport may hold once the store has
// stopped counting them. Past it, the stream waits until they have left.
const uncountedBytes = 16 << 10

// The field of a pb.WatchResponse that all responses have beside the header.
const watchIDField = 2

// batch puts responses on the wire. One change may go to thousands of a stream's watches, so their
// messages share one encoding of the header, and two allocations.
type batch struct {
	*session
	revision mvcc.Revision
	head     []byte // for that revision, or nil
	ids      []byte
	pieces   transport.Encoded
}

// sendAll returns how many events the responses had.
func (c *session) sendAll(ctx context.Context, responses []mvcc.WatchResponse) (events int, err error) {
	for i := range responses {
		events += len(responses[i].Events)
		for _, event := range responses[i].Events {
			c.uncounted += len(event)
		}
	}
	await := c.uncounted > uncountedBytes && c.claim.Empty() // A claim lasts until its messages have left.
	b := batch{session: c, ids: make([]byte, 0, 4*len(responses)), pieces: make(transport.Encoded, 0, 2*len(responses)+events)}
	for i := 0; i < len(responses) && err == nil; i++ {
		err = b.send(&responses[i], await && i == len(responses)-1)
	}
	if err != nil || !await {
		return events, err
	}
	c.uncounted = 0
	select {
	case <-c.left:
	case <-ctx.Done():
	}
	return events, ctx.Err()
}

// send makes fragments of a response that allows and needs them. If it is awaited, c.left tells when it has left.
func (b *batch) send(r *mvcc.WatchResponse, await bool) (err error) {
	if b.head == nil || b.revision != r.Revision {
		b.revision = r.Revision
		if b.head, err = proto.Marshal(&pb.WatchResponse{Header: b.header(r.Revision)}); err != nil {
			return err
		}
	}
	for events := r.Events; ; {
		n := len(events)
		if r.Fragment {
			n = fit(events, b.FragmentBytes-envelopeBytes)
		}
		more := n < len(events)
		envelope, err := b.envelope(r, more)
		if err != nil {
			return err
		}
		start := len(b.pieces)
		b.pieces = append(append(b.pieces, b.head, envelope), events[:n]...)
		if err := b.sendEncoded(b.pieces[start:], await && !more); err != nil || !more {
			return err
		}
		events = events[n:]
	}
}

// envelope encodes all fields but the header and the events.
func (b *batch) envelope(r *mvcc.WatchResponse, fragment bool) ([]byte, error) {
	if len(r.Events) == 0 || fragment {
		return proto.Marshal(&pb.WatchResponse{
			WatchId: int64(r.ID), Created: r.Created, Canceled: r.Canceled,
			CancelReason: r.CancelReason, CompactRevision: int64(r.CompactRevision), Fragment: fragment,
		})
	}
	start := len(b.ids)
	b.ids = protowire.AppendVarint(protowire.AppendTag(b.ids, watchIDField, protowire.VarintType), uint64(r.ID))
	return b.ids[start:], nil
}

func (c *session) sendEncoded(message transport.Encoded, await bool) error {
	switch {
	case await:
		return c.stream.SendMsg(awaited{message, c.left})
	case c.claim.Empty():
		return c.stream.SendMsg(message)
	default:
		return c.stream.SendMsg(c.claim.Part(message))
	}
}

// awaited is a message that tells when the transport no longer holds it.
type awaited struct {
	message transport.Encoded
	left    departure
}

func (a awaited) Encode() (transport.Encoded, transport.Tracker, error) {
	return a.message, a.left, nil
}

// departure has room for one signal, and a stream awaits one message at a time.
type departure chan struct{}

func (departure) Taken(int) {}

func (d departure) Done() { d <- struct{}{} }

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

package wire

import (
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/quorate-db/quorate/prdt"
)

// Field numbers here and in the decoders are those of proto/peerpb/peer.proto.

// Append appends the encoded message to b.
func (m *Message) Append(b []byte) []byte {
	b = putDelta(b, 1, &m.Delta)
	if m.Beat != nil {
		b = putBeat(b, 2, m.Beat)
	}
	if m.Ack != nil {
		b = putAck(b, 3, m.Ack)
	}
	for i := range m.Requests {
		b = putRequest(b, 4, &m.Requests[i])
	}
	if m.Question != nil {
		b = putPair(b, 5, m.Question.Boot, m.Question.Sequence)
	}
	for _, a := range m.Answers {
		b = putAnswer(b, 6, a)
	}
	b = putNumber(b, 7, m.Want)
	b = putBool(b, 8, m.Supplied)
	if m.Contacts != nil {
		b = putMembership(b, 9, m.Contacts)
	}
	if m.Consult != nil {
		b = putConsultation(b, 10, m.Consult)
	}
	if m.Reply != nil {
		b = putConsultation(b, 11, m.Reply)
	}
	if m.Route != nil {
		b = putRoute(b, 12, m.Route)
	}
	if m.Start != (Start{}) {
		b = putStart(b, 13, m.Start)
	}
	for _, s := range m.Earlier {
		b = putStart(b, 14, s)
	}
	if m.Known != (Start{}) {
		b = putStart(b, 15, m.Known)
	}
	return b
}

// Append appends the encoded record to b.
func (rec *Record) Append(b []byte) []byte {
	b = putDelta(b, 1, &rec.Delta)
	b = putNumber(b, 2, rec.Boot)
	b = putNumber(b, 3, rec.LongestLease)
	b = putNumber(b, 4, rec.Floor)
	for _, s := range rec.Starts {
		b = putStart(b, 5, s)
	}
	return b
}

// Append appends the encoded checkpoint to b. Equal checkpoints give equal bytes.
func (c *Checkpoint) Append(b []byte) []byte {
	b = putMembership(b, 1, &c.Membership)
	for _, o := range c.Origins {
		b = putOrigin(b, 2, o)
	}
	return b
}

func (b Batch) dataBytes() (size int) {
	for i := range b {
		size += len(b[i].Data)
	}
	return size
}

func putDelta(b []byte, field protowire.Number, d *Delta) []byte {
	if len(d.Promises)+len(d.Proposals)+len(d.Votes) == 0 && d.Announced == 0 {
		return b
	}
	size := 0
	for i := range d.Proposals {
		size += d.Proposals[i].Value.dataBytes()
	}
	b, n := begin(b, field, size)
	for _, p := range d.Promises {
		b = putPromise(b, 1, p)
	}
	for i := range d.Proposals {
		b = putProposal(b, 2, &d.Proposals[i])
	}
	for _, v := range d.Votes {
		b = putVote(b, 3, v)
	}
	return n.end(putNumber(b, 4, d.Announced))
}

func putBallot(b []byte, field protowire.Number, ballot prdt.Ballot) []byte {
	b, n := begin(b, field, 0)
	b = putNumber(b, 1, ballot.Epoch)
	b = putNumber(b, 2, ballot.Round)
	return n.end(putMember(b, 3, ballot.Leader))
}

// putPair writes a Span, a Pulse or a Question.
func putPair[A, B ~uint64](b []byte, field protowire.Number, first A, second B) []byte {
	b, n := begin(b, field, 0)
	return n.end(putNumber(putNumber(b, 1, first), 2, second))
}

func putPromise(b []byte, field protowire.Number, p prdt.Promise) []byte {
	b, n := begin(b, field, 0)
	b = putBallot(b, 1, p.Ballot)
	b = putMember(b, 2, p.Member)
	return n.end(putNumber(b, 3, p.Floor))
}

func putProposal(b []byte, field protowire.Number, p *prdt.Proposal[Batch]) []byte {
	b, n := begin(b, field, p.Value.dataBytes())
	b = putBallot(b, 1, p.Ballot)
	b = putNumber(b, 2, p.Slot)
	for i := range p.Value {
		b = putRequest(b, 3, &p.Value[i])
	}
	return n.end(b)
}

func putVote(b []byte, field protowire.Number, v prdt.Vote) []byte {
	b, n := begin(b, field, 0)
	b = putBallot(b, 1, v.Ballot)
	b = putMember(b, 2, v.Member)
	return n.end(putPair(b, 3, v.Slots.First, v.Slots.Last))
}

func putRequest(b []byte, field protowire.Number, r *Request) []byte {
	b, n := begin(b, field, len(r.Data))
	b = putMember(b, 1, r.Origin)
	b = putNumber(b, 2, r.Boot)
	b = putNumber(b, 3, r.Sequence)
	b = putNumber(b, 4, r.LowestOpen)
	b = putBytes(b, 5, r.Data)
	if r.Next != nil {
		b = putMembership(b, 6, r.Next)
	}
	return n.end(b)
}

func putMembership(b []byte, field protowire.Number, m *Membership) []byte {
	b, n := begin(b, field, 0)
	b = putNumber(b, 1, m.Epoch)
	for _, p := range m.Peers {
		b = putPeer(b, 2, p)
	}
	for _, removed := range m.Removed {
		b = putMember(b, 3, removed)
	}
	b = putNumber(b, 4, m.Level)
	b = putMember(b, 5, prdt.Member(m.History))
	b = putNumber(b, 6, m.Repairs)
	return n.end(b)
}

func putPeer(b []byte, field protowire.Number, p Peer) []byte {
	b, n := begin(b, field, 0)
	b = putMember(b, 1, p.ID)
	for _, url := range p.URLs {
		b = protowire.AppendString(protowire.AppendTag(b, 2, protowire.BytesType), url)
	}
	b = putBool(b, 3, p.Learner)
	b = putMember(b, 4, prdt.Member(p.Folder))
	return n.end(putNumber(b, 5, p.Since))
}

func putOrigin(b []byte, field protowire.Number, o Origin) []byte {
	b, n := begin(b, field, 0)
	b = putMember(b, 1, o.Member)
	b = putNumber(b, 2, o.Boot)
	b = putNumber(b, 3, o.LowestOpen)
	for _, span := range o.Applied {
		b = putPair(b, 4, span.First, span.Last)
	}
	return n.end(b)
}

func putBeat(b []byte, field protowire.Number, beat *prdt.Beat[Report]) []byte {
	b, n := begin(b, field, 0)
	b = putMember(b, 1, beat.Member)
	b = putPair(b, 2, beat.Pulse.Boot, beat.Pulse.Count)
	return n.end(putReport(b, 3, &beat.State))
}

func putReport(b []byte, field protowire.Number, r *Report) []byte {
	b, n := begin(b, field, 0)
	b = putNumber(b, 1, r.Role)
	b = putBallot(b, 2, r.Promised)
	b = putBool(b, 3, r.Led)
	b = putBool(b, 4, r.Eligible)
	b = putMember(b, 5, r.Successor)
	b = putNumber(b, 6, r.Epoch)
	b = putNumber(b, 7, r.Lease)
	b = putNumber(b, 8, r.Last)
	b = putNumber(b, 9, r.Floor)
	b = putNumber(b, 10, r.Decided)
	b = putNumber(b, 11, r.Applied)
	b = putNumber(b, 12, r.Flushed)
	b = putBool(b, 13, r.Watched)
	b = putNumber(b, 14, r.Recorded)
	return n.end(putNumber(b, 15, r.Unheard))
}

func putRoute(b []byte, field protowire.Number, r *Route) []byte {
	b, n := begin(b, field, 0)
	b = putMember(b, 1, r.From)
	b = putMember(b, 2, r.To)
	b = putMember(b, 3, prdt.Member(r.Folder))
	return n.end(putNumber(b, 4, r.Since))
}

func putStart(b []byte, field protowire.Number, s Start) []byte {
	b, n := begin(b, field, 0)
	b = putMember(b, 1, s.Member)
	b = putNumber(b, 2, s.Boot)
	b = putMember(b, 3, prdt.Member(s.ID))
	return n.end(putNumber(b, 4, s.Records))
}

func putAck(b []byte, field protowire.Number, a *prdt.Ack) []byte {
	b, n := begin(b, field, 0)
	b = putMember(b, 1, a.Member)
	b = putBallot(b, 2, a.Ballot)
	b = putPair(b, 3, a.Pulse.Boot, a.Pulse.Count)
	return n.end(putNumber(b, 4, a.Lease))
}

func putConsultation(b []byte, field protowire.Number, c *Consultation) []byte {
	b, n := begin(b, field, 0)
	b = putMember(b, 1, c.Asker)
	b = putNumber(b, 2, c.Boot)
	b = putNumber(b, 3, c.Sequence)
	for _, item := range c.Items {
		b = protowire.AppendBytes(protowire.AppendTag(b, 4, protowire.BytesType), item)
	}
	return n.end(b)
}

func putAnswer(b []byte, field protowire.Number, a Answer) []byte {
	b, n := begin(b, field, 0)
	b = putPair(b, 1, a.Question.Boot, a.Question.Sequence)
	return n.end(putNumber(b, 2, a.Slot))
}

package wire

import (
	"errors"
	"fmt"
	"slices"

	"github.com/quorate-db/quorate/prdt"
)

// Decode overwrites m. Its lists are new, and the Data of its requests are parts of encoded.
func (m *Message) Decode(encoded []byte) error {
	*m = Message{}
	var d decoding
	r := d.read(encoded)
	for r.next() {
		switch r.field {
		case 1:
			m.Delta = readDelta(r.message())
		case 2:
			m.Beat = new(readBeat(r.message()))
		case 3:
			m.Ack = new(readAck(r.message()))
		case 4:
			m.Requests = add(&r, m.Requests, readRequest(r.message()))
		case 5:
			m.Question = new(readQuestion(r.message()))
		case 6:
			m.Answers = add(&r, m.Answers, readAnswer(r.message()))
		case 7:
			m.Want = r.slot()
		case 8:
			m.Supplied = r.flag()
		case 9:
			m.Contacts = new(readMembership(r.message()))
		case 10:
			m.Consult = new(readConsultation(r.message()))
		case 11:
			m.Reply = new(readConsultation(r.message()))
		case 12:
			m.Route = new(readRoute(r.message()))
		case 13:
			m.Start = readStart(r.message())
		case 14:
			m.Earlier = add(&r, m.Earlier, readStart(r.message()))
		case 15:
			m.Known = readStart(r.message())
		}
	}
	return d.result("message")
}

// Decode overwrites rec. Its lists are new, and the Data of its requests are parts of encoded.
func (rec *Record) Decode(encoded []byte) error {
	*rec = Record{}
	var d decoding
	r := d.read(encoded)
	for r.next() {
		switch r.field {
		case 1:
			rec.Delta = readDelta(r.message())
		case 2:
			rec.Boot = r.boot()
		case 3:
			rec.LongestLease = r.duration()
		case 4:
			rec.Floor = r.slot()
		case 5:
			rec.Starts = add(&r, rec.Starts, readStart(r.message()))
		}
	}
	return d.result("journal record")
}

// Decode overwrites c, which shares nothing with encoded.
func (c *Checkpoint) Decode(encoded []byte) error {
	*c = Checkpoint{}
	var d decoding
	r := d.read(encoded)
	for r.next() {
		switch r.field {
		case 1:
			c.Membership = readMembership(r.message())
		case 2:
			c.Origins = add(&r, c.Origins, readOrigin(r.message()))
		}
	}
	return d.result("checkpoint")
}

func readDelta(r reader) (d Delta) {
	for r.next() {
		switch r.field {
		case 1:
			d.Promises = add(&r, d.Promises, readPromise(r.message()))
		case 2:
			d.Proposals = add(&r, d.Proposals, readProposal(r.message()))
		case 3:
			d.Votes = add(&r, d.Votes, readVote(r.message()))
		case 4:
			d.Announced = r.slot()
		}
	}
	return d
}

func readBallot(r reader) (b prdt.Ballot) {
	for r.next() {
		switch r.field {
		case 1:
			b.Epoch = prdt.EpochNumber(r.number())
		case 2:
			b.Round = prdt.Round(r.number())
		case 3:
			b.Leader = r.member()
		}
	}
	return b
}

// readPair reads a Span, a Pulse or a Question.
func readPair[A, B ~uint64](r reader) (first A, second B) {
	for r.next() {
		switch r.field {
		case 1:
			first = A(r.number())
		case 2:
			second = B(r.number())
		}
	}
	return first, second
}

func readPromise(r reader) (p prdt.Promise) {
	for r.next() {
		switch r.field {
		case 1:
			p.Ballot = readBallot(r.message())
		case 2:
			p.Member = r.member()
		case 3:
			p.Floor = r.slot()
		}
	}
	return p
}

func readProposal(r reader) (p prdt.Proposal[Batch]) {
	for r.next() {
		switch r.field {
		case 1:
			p.Ballot = readBallot(r.message())
		case 2:
			p.Slot = r.slot()
		case 3:
			p.Value = add(&r, p.Value, readRequest(r.message()))
		}
	}
	if p.Slot == 0 {
		r.fail(errors.New("a proposal has no slot"))
	}
	if len(p.Value) > 1 && slices.ContainsFunc(p.Value, func(q Request) bool { return q.Next != nil }) {
		r.fail(fmt.Errorf("the change of membership in slot %d is not alone", p.Slot))
	}
	p.Entry = p.Value.Entry()
	return p
}

func readVote(r reader) (v prdt.Vote) {
	for r.next() {
		switch r.field {
		case 1:
			v.Ballot = readBallot(r.message())
		case 2:
			v.Member = r.member()
		case 3:
			v.Slots = readSpan[prdt.Slot](r.message())
		}
	}
	checkSpan(&r, v.Slots)
	return v
}

func readSpan[N ~uint64](r reader) (s prdt.Span[N]) {
	s.First, s.Last = readPair[N, N](r)
	return s
}

func checkSpan[N ~uint64](r *reader, s prdt.Span[N]) {
	if s.First == 0 || s.Last < s.First {
		r.fail(fmt.Errorf("%d to %d is not a span", s.First, s.Last))
	}
}

func readRequest(r reader) (q Request) {
	for r.next() {
		switch r.field {
		case 1:
			q.Origin = r.member()
		case 2:
			q.Boot = r.boot()
		case 3:
			q.Sequence = r.sequence()
		case 4:
			q.LowestOpen = r.sequence()
		case 5:
			q.Data = r.bytes()
		case 6:
			q.Next = new(readMembership(r.message()))
		}
	}
	if q.Next != nil && len(q.Next.Voters()) == 0 {
		r.fail(fmt.Errorf("epoch %d has no voters", q.Next.Epoch))
	}
	return q
}

func readConsultation(r reader) (c Consultation) {
	for r.next() {
		switch r.field {
		case 1:
			c.Asker = r.member()
		case 2:
			c.Boot = r.boot()
		case 3:
			c.Sequence = r.sequence()
		case 4:
			c.Items = add(&r, c.Items, r.bytes())
		}
	}
	return c
}

func readMembership(r reader) (m Membership) {
	for r.next() {
		switch r.field {
		case 1:
			m.Epoch = prdt.EpochNumber(r.number())
		case 2:
			m.Peers = add(&r, m.Peers, readPeer(r.message()))
		case 3:
			m.Removed = add(&r, m.Removed, r.member())
		case 4:
			m.Level = Level(r.number())
		case 5:
			m.History = HistoryID(r.member())
		case 6:
			m.Repairs = r.number()
		}
	}
	// A member that was listed twice would count twice in a quorum.
	seen := map[prdt.Member]bool{0: true}
	for _, p := range m.Peers {
		if seen[p.ID] {
			r.fail(fmt.Errorf("epoch %d lists a member twice, or one with no ID", m.Epoch))
			break
		}
		seen[p.ID] = true
	}
	if slices.Contains(m.Removed, 0) {
		r.fail(fmt.Errorf("epoch %d lists a removed member with no ID", m.Epoch))
	}
	return m
}

func readPeer(r reader) (p Peer) {
	for r.next() {
		switch r.field {
		case 1:
			p.ID = r.member()
		case 2:
			p.URLs = add(&r, p.URLs, string(r.bytes()))
		case 3:
			p.Learner = r.flag()
		case 4:
			p.Folder = FolderID(r.member())
		case 5:
			p.Since = prdt.EpochNumber(r.number())
		}
	}
	return p
}

func readOrigin(r reader) (o Origin) {
	for r.next() {
		switch r.field {
		case 1:
			o.Member = r.member()
		case 2:
			o.Boot = r.boot()
		case 3:
			o.LowestOpen = r.sequence()
		case 4:
			o.Applied = add(&r, o.Applied, readSpan[Sequence](r.message()))
		}
	}
	for i, span := range o.Applied {
		checkSpan(&r, span)
		if i > 0 && span.First-1 <= o.Applied[i-1].Last {
			r.fail(errors.New("spans are out of order, or touch"))
		}
	}
	return o
}

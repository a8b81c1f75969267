package wire

import (
	"fmt"

	"github.com/quorate-db/quorate/prdt"
)

func readBeat(r reader) (b prdt.Beat[Report]) {
	for r.next() {
		switch r.field {
		case 1:
			b.Member = r.member()
		case 2:
			b.Pulse = readPulse(r.message())
		case 3:
			b.State = readReport(r.message())
		}
	}
	return b
}

func readPulse(r reader) (p prdt.Pulse) {
	p.Boot, p.Count = readPair[prdt.Boot, uint64](r)
	return p
}

func readReport(r reader) (s Report) {
	for r.next() {
		switch r.field {
		case 1:
			if r.number() > uint64(Leader) {
				r.fail(fmt.Errorf("role %d is unknown", r.value))
			}
			s.Role = Role(r.value)
		case 2:
			s.Promised = readBallot(r.message())
		case 3:
			s.Led = r.flag()
		case 4:
			s.Eligible = r.flag()
		case 5:
			s.Successor = r.member()
		case 6:
			s.Epoch = prdt.EpochNumber(r.number())
		case 7:
			s.Lease = r.duration()
		case 8:
			s.Last = r.slot()
		case 9:
			s.Floor = r.slot()
		case 10:
			s.Decided = r.slot()
		case 11:
			s.Applied = r.slot()
		case 12:
			s.Flushed = r.slot()
		case 13:
			s.Watched = r.flag()
		case 14:
			s.Recorded = r.slot()
		case 15:
			s.Unheard = Seats(r.number())
		}
	}
	return s
}

func readRoute(r reader) (route Route) {
	for r.next() {
		switch r.field {
		case 1:
			route.From = r.member()
		case 2:
			route.To = r.member()
		case 3:
			route.Folder = FolderID(r.member())
		case 4:
			route.Since = prdt.EpochNumber(r.number())
		}
	}
	return route
}

func readStart(r reader) (s Start) {
	for r.next() {
		switch r.field {
		case 1:
			s.Member = r.member()
		case 2:
			s.Boot = r.boot()
		case 3:
			s.ID = StartID(r.member())
		case 4:
			s.Records = r.number()
		}
	}
	return s
}

func readAck(r reader) (a prdt.Ack) {
	for r.next() {
		switch r.field {
		case 1:
			a.Member = r.member()
		case 2:
			a.Ballot = readBallot(r.message())
		case 3:
			a.Pulse = readPulse(r.message())
		case 4:
			a.Lease = r.duration()
		}
	}
	return a
}

func readQuestion(r reader) (q Question) {
	q.Boot, q.Sequence = readPair[prdt.Boot, Sequence](r)
	return q
}

func readAnswer(r reader) (a Answer) {
	for r.next() {
		switch r.field {
		case 1:
			a.Question = readQuestion(r.message())
		case 2:
			a.Slot = r.slot()
		}
	}
	return a
}

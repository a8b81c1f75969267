package wire

import (
	"slices"
	"time"

	"github.com/quorate-db/quorate/prdt"
)

// Peer is one member of a cluster and the way to reach it.
type Peer struct {
	ID   prdt.Member
	URLs []string
	// Learner is set for a member that follows the log without voting.
	Learner bool
	// Folder took the place of the member's lost data folder in the epoch Since. Both are zero
	// for a member that has its first.
	Folder FolderID
	Since  prdt.EpochNumber
}

// Membership is the cluster in one epoch. The first epoch is 1. It is never changed in place.
type Membership struct {
	Epoch prdt.EpochNumber
	Peers []Peer
	// Removed lists all former members, which may never return.
	Removed []prdt.Member
	// Level is the cluster's level. Zero stands for 1.
	Level Level
	// History is zero below RepairLevel.
	History HistoryID
	// Repairs counts the lost folders that the cluster has replaced.
	Repairs uint64
}

// Naming returns the next epoch's membership, in which a member has a new data folder.
func (m Membership) Naming(id prdt.Member, folder FolderID) Membership {
	m.Epoch, m.Repairs, m.Peers = m.Epoch+1, m.Repairs+1, slices.Clone(m.Peers)
	for i := range m.Peers {
		if p := &m.Peers[i]; p.ID == id {
			p.Folder, p.Since = folder, m.Epoch
		}
	}
	return m
}

// Peer looks a member up.
func (m Membership) Peer(id prdt.Member) (Peer, bool) {
	if i := slices.IndexFunc(m.Peers, func(p Peer) bool { return p.ID == id }); i >= 0 {
		return m.Peers[i], true
	}
	return Peer{}, false
}

// Voters returns the members that are not learners.
func (m Membership) Voters() prdt.Members {
	var voters prdt.Members
	for _, p := range m.Peers {
		if !p.Learner {
			voters = append(voters, p.ID)
		}
	}
	return voters
}

// Sequence numbers the requests, or the read questions, of one boot of a member, from 1.
type Sequence uint64

// Request is a command on its way into the log. Origin, Boot and Sequence identify it.
type Request struct {
	Origin   prdt.Member
	Boot     prdt.Boot
	Sequence Sequence
	// LowestOpen is the lowest sequence for which the origin still waited when it sent this.
	LowestOpen Sequence
	Data       []byte
	// Next is set on a request that changes the membership. It is alone in its batch.
	Next *Membership
}

// Batch is the value of one slot. An empty one fills a gap.
type Batch []Request

// Next returns the membership that a batch brings in, or nil.
func (b Batch) Next() *Membership {
	if len(b) != 1 {
		return nil
	}
	return b[0].Next
}

// Entry returns the batch as an entry of the log: a stop if it changes the membership.
func (b Batch) Entry() prdt.Entry[Batch] {
	if next := b.Next(); next != nil {
		return prdt.Entry[Batch]{Value: b, Next: next.Voters()}
	}
	return prdt.Entry[Batch]{Value: b}
}

// Delta is a piece of knowledge about the log.
type Delta struct {
	prdt.LogDelta[Batch]
	// Announced is a slot that a leader has called decided, and for which its reads wait.
	// It merges by maximum.
	Announced prdt.Slot
}

// Record is one write to the journal: a delta, and facts about the member itself
// that only grow. Each record repeats them and the member's promise, so that
// older records can be dropped.
type Record struct {
	Delta
	Boot prdt.Boot
	// LongestLease bounds every read lease that the member has granted.
	LongestLease time.Duration
	// Floor is a slot that the member's store has flushed. The journal may lack what is not above it.
	Floor prdt.Slot
	// Starts holds the member's latest starts in order, and the last that it knows of each peer.
	Starts []Start
}

// Role is what a member is doing in the ballot that it has promised.
type Role uint8

// Within one ballot, its leader goes from Candidate to Leader to Follower and never back.
const (
	Follower Role = iota
	Candidate
	Leader
)

// Report is what a member says of itself in a heartbeat.
type Report struct {
	Role Role
	// Promised is its highest synced promise.
	Promised prdt.Ballot
	// Led says that it has a working leader, which may be itself.
	Led bool
	// Eligible says that it is able to stand for election.
	Eligible bool
	// Watched says that clients follow its state, so it wants each decision at once.
	Watched bool
	// Successor is whom it wants to stand next, after it has given up the lead.
	Successor prdt.Member
	// Epoch is the epoch that its decision has reached. Zero: it has no state yet.
	Epoch prdt.EpochNumber
	// Lease is how long a leader asks its followers to promise no other ballot.
	Lease time.Duration
	// Last is the last slot that it has proposed or voted for in the promised ballot.
	Last prdt.Slot
	// It can pass on the slots above Floor through Decided. It will never need those
	// through Flushed again, which are in its store, or through Recorded, which its journal decides.
	Floor, Decided, Applied, Flushed, Recorded prdt.Slot
	// Unheard is the members of Epoch whose own links to it are down.
	Unheard Seats
}

// Question asks a leader for which slot the asker's reads must wait.
type Question struct {
	Boot     prdt.Boot
	Sequence Sequence
}

// Answer is a leader's reply to a Question.
type Answer struct {
	Question Question
	Slot     prdt.Slot
}

// Consultation is a batch of questions for the leader's state machine, or the answers to them in
// the same order. Asker, Boot and Sequence identify it, whoever carries it.
type Consultation struct {
	Asker    prdt.Member
	Boot     prdt.Boot
	Sequence Sequence
	Items    [][]byte
}

// Message is one frame between members. Every part is optional: a nil pointer, an empty
// slice or a zero number.
type Message struct {
	Delta
	Beat *prdt.Beat[Report]
	Ack  *prdt.Ack
	// Requests are forwarded to the leader.
	Requests []Request
	Question *Question
	Answers  []Answer
	// Want asks for the deltas of the slots from this one on, and Supplied marks the reply.
	Want     prdt.Slot
	Supplied bool
	// Contacts tells a member that is epochs behind where its peers are now. Only the log
	// says who votes.
	Contacts *Membership
	// Consult goes to the leader, and Reply comes back. They pass outside the log, from level 2,
	// and a message with either has no other part.
	Consult, Reply *Consultation
	// Route is set on a message that goes through a third member, from RelayLevel.
	Route *Route
	// Start is how far the sender has synced. With a Beat come its Earlier starts, in order, and
	// what is Known to it of the addressee's.
	Start   Start
	Earlier []Start
	Known   Start
}

// Origin records which requests of one member have been applied.
type Origin struct {
	Member prdt.Member
	Boot   prdt.Boot
	// Requests of older boots, or below LowestOpen, are no longer applied.
	LowestOpen Sequence
	Applied    prdt.Spans[Sequence]
}

// Checkpoint is the log's bookkeeping that is stored with the state it produced.
type Checkpoint struct {
	Membership Membership
	Origins    []Origin
}

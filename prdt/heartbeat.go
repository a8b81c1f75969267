package prdt

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// Boot counts the starts of a member.
type Boot uint64

// Pulse orders one member's heartbeats, across its restarts.
type Pulse struct {
	Boot  Boot
	Count uint64
}

// Compare orders pulses by boot, then count.
func (p Pulse) Compare(other Pulse) int {
	return cmp.Or(cmp.Compare(p.Boot, other.Boot), cmp.Compare(p.Count, other.Count))
}

// Beat is a member's sign of life, with a report of type S on its state.
type Beat[S any] struct {
	Member Member
	Pulse  Pulse
	State  S
}

// Ack says that a member had promised nothing above Ballot when it heard the leader's
// beat Pulse, and that it would not for the length of Lease from then on.
type Ack struct {
	Member Member
	Ballot Ballot
	Pulse  Pulse
	Lease  time.Duration
}

// Heartbeats is the PRDT of who is alive and who still leads: the newest beat of each
// member, and the newest acknowledgement of each member in each ballot. It has no clock;
// its user notes when beats were sent and heard. The zero value is empty knowledge.
type Heartbeats[S any] struct {
	beats map[Member]Beat[S]
	acks  map[Ballot]map[Member]Ack
}

// Merge returns the knowledge of both and changes neither, which makes Heartbeats a [Lattice].
func (h Heartbeats[S]) Merge(other Heartbeats[S]) (merged Heartbeats[S]) {
	for _, known := range []Heartbeats[S]{h, other} {
		for _, beat := range known.beats {
			merged.MergeBeat(beat)
		}
		for _, acks := range known.acks {
			for _, ack := range acks {
				merged.MergeAck(ack)
			}
		}
	}
	return merged
}

// MergeBeat adds a beat to the knowledge and reports whether it was news.
func (h *Heartbeats[S]) MergeBeat(beat Beat[S]) bool {
	if beat.Pulse.Compare(h.beats[beat.Member].Pulse) <= 0 {
		return false
	}
	if h.beats == nil {
		h.beats = map[Member]Beat[S]{}
	}
	h.beats[beat.Member] = beat
	return true
}

// MergeAck adds an acknowledgement to the knowledge.
func (h *Heartbeats[S]) MergeAck(ack Ack) {
	if h.acks == nil {
		h.acks = map[Ballot]map[Member]Ack{}
	}
	if acks := row(h.acks, ack.Ballot); compareAcks(ack, acks[ack.Member]) > 0 {
		acks[ack.Member] = ack
	}
}

func compareAcks(a, b Ack) int {
	return cmp.Or(a.Pulse.Compare(b.Pulse), cmp.Compare(a.Lease, b.Lease))
}

// Latest returns a member's newest known beat, or the zero Beat.
func (h *Heartbeats[S]) Latest(m Member) Beat[S] { return h.beats[m] }

// Beat is the action "give a sign of life". It is always enabled.
func (h *Heartbeats[S]) Beat(me Member, boot Boot, state S) Beat[S] {
	return Beat[S]{me, Pulse{boot, h.beats[me].Pulse.Count + 1}, state}
}

// Acknowledge is the action "answer the newest beat of a ballot's leader". It is enabled
// for a member whose highest promise is that ballot.
func (h *Heartbeats[S]) Acknowledge(me Member, promised, b Ballot, lease time.Duration) (ack Ack, enabled bool) {
	beat, heard := h.beats[b.Leader]
	if !heard || promised != b {
		return ack, false
	}
	return Ack{me, b, beat.Pulse, lease}, true
}

// Confirmed is the decision: the newest beat of a ballot's leader that a quorum of the
// voters has acknowledged, or the zero Pulse. If the quorum meets every election quorum, no
// higher ballot of the same epoch had been elected when that beat was sent, and none can be for
// the returned lease from then on.
func (h *Heartbeats[S]) Confirmed(b Ballot, voters Members, quorum Quorum) (Pulse, time.Duration) {
	acks := make([]Ack, 0, 9)
	for _, m := range voters {
		if ack, known := h.acks[b][m]; known {
			acks = append(acks, ack)
		}
	}
	need := max(quorum(len(voters)), 1)
	if len(acks) < need {
		return Pulse{}, 0
	}
	slices.SortFunc(acks, compareAcks)
	acks = acks[len(acks)-need:]
	lease := acks[0].Lease
	for _, ack := range acks {
		lease = min(lease, ack.Lease)
	}
	return acks[0].Pulse, lease
}

// Trim drops the acknowledgements of ballots below b.
func (h *Heartbeats[S]) Trim(b Ballot) {
	maps.DeleteFunc(h.acks, func(old Ballot, _ map[Member]Ack) bool { return old.Less(b) })
}

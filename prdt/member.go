package prdt

import (
	"slices"
	"strconv"
)

// Member identifies one participant of a protocol. Zero is nobody.
type Member uint64

// String gives the identifier in hexadecimal, so members 10, 11 and 12 read as a, b and c.
func (m Member) String() string { return strconv.FormatUint(uint64(m), 16) }

// Members is a group of participants, each listed once. It is never changed in place.
type Members []Member

// Has reports whether m is in the group.
func (g Members) Has(m Member) bool { return slices.Contains(g, m) }

// Quorum is a rule that says how many members of a group of the given size speak for it.
type Quorum func(size int) int

// Majority is the quorum rule "more than half".
func Majority(size int) int { return size/2 + 1 }

// Quorums holds the rules for the two phases of Paxos. They are safe when every
// election quorum meets every proposal quorum.
type Quorums struct {
	Election Quorum
	Proposal Quorum
}

// Majorities uses a majority in both phases.
func Majorities() Quorums { return Quorums{Election: Majority, Proposal: Majority} }

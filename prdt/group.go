package prdt

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// Group says who takes part in a protocol, and how many of them speak for all.
type Group struct {
	Members Members
	Quorums Quorums
}

// Elects reports whether some is an election quorum of the group, with no outsider in it.
func (g Group) Elects(some Members) bool {
	count := 0
	for _, m := range g.Members {
		if some.Has(m) {
			count++
		}
	}
	return count > 0 && count == len(some) && count >= g.Quorums.Election(len(g.Members))
}

// Everyone is the quorum rule "all of them".
func Everyone(size int) int { return size }

// Flexible returns quorums in which n members decide a proposal, and an election takes just
// enough to meet every such n. A small n makes decisions quick and elections fragile.
// In a group of fewer than n, a proposal takes everyone.
func Flexible(n int) Quorums {
	proposal := func(size int) int { return min(max(n, 1), size) }
	return Quorums{
		Election: func(size int) int { return size - proposal(size) + 1 },
		Proposal: proposal,
	}
}

// Roster is a set of members in a form that can be compared, and so voted on.
// The zero Roster is empty.
type Roster struct{ sorted string }

// RosterOf returns the roster of the given members.
func RosterOf(members ...Member) Roster {
	var sorted []byte
	for _, m := range slices.Compact(slices.Sorted(slices.Values(members))) {
		sorted = binary.BigEndian.AppendUint64(sorted, uint64(m))
	}
	return Roster{string(sorted)}
}

// Members lists the roster in ascending order.
func (r Roster) Members() Members {
	var members Members
	for id := range slices.Chunk([]byte(r.sorted), 8) {
		members = append(members, Member(binary.BigEndian.Uint64(id)))
	}
	return members
}

// String lists the members.
func (r Roster) String() string { return fmt.Sprint(r.Members()) }

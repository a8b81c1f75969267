package prdt

import (
	"cmp"
	"fmt"
)

// EpochNumber counts the epochs of a protocol that starts afresh from time to time.
type EpochNumber uint64

// Round counts attempts to become leader.
type Round uint64

// Slot is a position in a log. The first is 1.
type Slot uint64

// Ballot names one member's attempt to lead. The zero Ballot is below all others.
type Ballot struct {
	// Epoch is the membership epoch whose members vote. Protocols with fixed members leave it zero.
	Epoch  EpochNumber
	Round  Round
	Leader Member
}

// Compare orders ballots by epoch, then round, then leader.
func (b Ballot) Compare(other Ballot) int {
	return cmp.Or(cmp.Compare(b.Epoch, other.Epoch), cmp.Compare(b.Round, other.Round), cmp.Compare(b.Leader, other.Leader))
}

// Less reports whether b is below other.
func (b Ballot) Less(other Ballot) bool { return b.Compare(other) < 0 }

// String gives "round.leader", after "epoch/" if there is an epoch.
func (b Ballot) String() string {
	if b.Epoch == 0 {
		return fmt.Sprintf("%d.%v", b.Round, b.Leader)
	}
	return fmt.Sprintf("%d/%d.%v", b.Epoch, b.Round, b.Leader)
}

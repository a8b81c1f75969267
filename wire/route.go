package wire

import "github.com/quorate-db/quorate/prdt"

// Route names the ends of a message that a third member relays.
type Route struct {
	From, To prdt.Member
	// Folder and Since are those of the sender's Hello, so that it is admitted as on a link of its own.
	Folder FolderID
	Since  prdt.EpochNumber
}

// Seats is a set of members, each by its index in the Peers of one epoch's membership.
type Seats uint64

// Has reports whether an index is in the set.
func (s Seats) Has(index int) bool { return s>>index&1 == 1 }

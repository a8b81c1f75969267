package wire

import "github.com/quorate-db/quorate/prdt"

// StartID is a random number for one start of a member. Two copies of a data folder count their
// boots alike, but not this.
type StartID uint64

// Start says how far one start of a member had written its journal. The zero Start is none.
type Start struct {
	Member prdt.Member
	Boot   prdt.Boot
	ID     StartID
	// Records counts the records that it had synced.
	Records uint64
}

package main

import "os"

// heapHeadroom is how much garbage may gather between two collections, beyond what Go allows
// by itself. Go collects when the heap has doubled, which under load is every few milliseconds
// for a heap as small as a member's.
const heapHeadroom = 48 << 20

// newBallast returns a block that counts as live heap for as long as it is kept. It is never
// touched, so it takes no memory. An operator who has tuned the collector gets none.
func newBallast() []byte {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	return make([]byte, heapHeadroom)
}

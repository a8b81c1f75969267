// Package hashcheck compares the members' stores, and raises the CORRUPT alarm if they differ.
//
// A false alarm stops all writes, so only what cannot be true of sound members counts. Every
// digest is taken between two read barriers of the member that compares, and behind a barrier
// of its own: so its revision and compaction point lie between those that the barriers found.
// Sums are compared only at one revision and one compaction point. A member that does not
// answer is left out.
package hashcheck

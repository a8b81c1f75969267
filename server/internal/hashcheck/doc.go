// Package hashcheck compares the members' states. A member that differs from a majority of the
// voters rejects its store, and is repaired. With no majority, the CORRUPT alarm is raised.
//
// A false finding costs a member its store or the cluster its writes, so only what cannot be true
// of sound members counts, and only if a second round finds it too. A member that does not answer
// is left out, and sums are compared only at one revision and one compaction point.
//
// From cluster level 2, a round begins with a mark in the log. Each member notes its state as it
// applies the mark, so all notes must be equal.
//
// Below that level there are neither marks nor repairs, and each finding raises the alarm. Every
// digest is then taken between two read barriers of the member that compares, and behind a barrier
// of its own: so its revision and compaction point lie between those that the barriers found.
package hashcheck

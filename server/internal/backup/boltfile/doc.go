// Package boltfile writes a bbolt database as a stream, from rows that arrive in order. It also
// checks the shape of one that is about to be read.
//
// bbolt itself needs a file to write to. A backup would then take as much free disk as the
// store has content, beside a member that stops when its disk is full.
//
// Invariants:
//   - Pages are written in the order of their numbers, children before parents, and none is
//     free. Memory is one node for each level of each bucket.
//   - Every node but a root has at least two entries, which bbolt relies on when it deletes.
//   - The same rows give the same bytes. The first pages point to the last, so the rows are
//     asked for twice: once to measure, and once to write.
package boltfile

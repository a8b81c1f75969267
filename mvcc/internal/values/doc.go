// Package values keeps byte strings in files that only grow. It knows nothing of keys or
// revisions: its user remembers each value's [Place], and says which ones to keep.
//
// A [Log] is one row of bytes, in which each value is followed by its checksum. A value's
// address is its offset in that row. Each file holds a range of addresses. A plain file has
// all of its range. A packed file, which [Log.Collect] makes, has what was kept of it.
//
// Invariants:
//   - An address never changes, so collecting concerns no index.
//   - The files' ranges leave no gap, so one that is missing or cut is found by [Open].
//   - A file is written only by the Log that made it, so a closed Log can be copied by hard links.
//   - Each read is checked. What cannot be read is a [*ReadError], never other bytes.
//   - A [Reader] keeps the files that it began with, whatever is collected meanwhile.
//   - After a crash, all that was synced and kept is there.
package values

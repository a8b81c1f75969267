// Package journal keeps a member's records on disk, in order, at the price of one sync each.
// It does not know what a record says. docs/formats.md describes the files.
//
// Invariants:
//   - A record is synced before the next one is begun. So only the last can be torn, and any
//     trace of a record behind a bad one proves that the bad one is damaged, not torn.
//   - A segment is whole and synced before it gets its name, and has its name before the
//     segment before it is sealed. So a seal with no segment after it proves a loss.
//   - The first live generation is durable before an older segment is reused or removed.
//   - After a failed write or sync nothing more is written.
//
// It assumes that a disk writes a 512-byte sector whole or not at all.
package journal

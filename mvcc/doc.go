// Package mvcc is the store: etcd's revisions, ranges, transactions, compaction and watches,
// on Pebble and files of values. It knows nothing of consensus, of leases' lifetimes or of users, and it expects
// requests that have passed etcd's static checks. docs/store.md describes the format.
//
// One writer runs requests in a [Batch]; any number of readers and watchers run beside it.
//
// Invariants:
//   - A batch takes effect in one write, which holds its [Checkpoint]. A crash leaves the state
//     at the end of some batch, no older than [Store.Flushed].
//   - A history record never changes. It is removed only once a committed compaction has made
//     it unreachable and every reader that began before that compaction has left.
//   - A value is synced before any record that names it can be durable, and is dropped only once
//     no crash can bring such a record back. The addresses of puts rise with their positions.
//   - Responses, sizes, hashes and snapshots depend on the requests alone: not on how they
//     were batched, on restarts, or on how far the removal of compacted records has come.
//   - Memory follows the number of live keys, not revisions or values.
//   - What cannot be read is an [ErrStorage], never a missing key.
//   - Once the store has failed, Pebble changes no file. Open deletes no data that it finds damaged,
//     unless [Options.SetAside] already keeps an earlier database.
//
// Byte slices in responses are shared with the store and must not be changed.
package mvcc

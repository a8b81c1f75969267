// Package lease is etcd's Lease service, the part of the machine that holds leases, and
// the leader's timing of them. docs/leases.md describes the behaviour.
//
// Leases age on the lease clock, which runs only on a leader that hears a quorum. The leader
// logs its reading about once a second, and holds its clock within maxUnlogged of the reading
// that it last applied. A grant or renewal cannot know the unlogged part, so its logged
// deadline assumes the most. The clock gets past that assumed reading only by a tick that
// follows the renewal in the log, and never runs faster than real time: so no lease expires
// early, under any sequence of leaders.
//
// Each member also notes its own reading when it applies a renewal, which gives a deadline
// without that margin. These local deadlines decide when a leader proposes an expiry and what
// TimeToLive says, never what a command does, and they are forgotten when the leader changes.
//
// A lease that the log calls steady cannot expire, and the leader renews it in memory, after a
// read barrier. It gets a deadline again in two ways, and neither can be early:
//
//   - A takeover gives it a whole TTL. Had any member applied the takeover when a renewal came,
//     the barrier would have shown it to the old leader, which would have stopped renewing.
//   - A tick that names it as quiet brings the leader's own deadline. The leader stops renewing
//     a lease in memory before it proposes that. Such a tick can still be decided after another
//     leader's takeover, and then does nothing: the lease is not steady, or has a newer renewal.
//
// The logic, in table.go, steady.go, clock.go and reign.go, does no I/O and is told the time.
package lease

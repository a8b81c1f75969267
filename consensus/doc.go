// Package consensus replicates a state machine on the log PRDT. It orders opaque commands
// and knows nothing of etcd.
//
// All choices are made by internal/core, which has no I/O. A [Node] is the thin driver
// that connects it to the journal, the peers, the clock and the [Machine]: whichever
// goroutine has an event takes the node's mutex, reports it, steps the core and hands the
// output on. Nothing blocks under that mutex.
//
// A command is answered only after a quorum has synced it and this member has applied it,
// and it is applied exactly once, whatever happens to leaders in between.
package consensus

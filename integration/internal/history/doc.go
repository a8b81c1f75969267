// Package history records what stock clients see of a cluster under faults, and
// checks it with Porcupine against a sequential store with revisions and leases.
// It checks every watch, and every serializable read, against the same history.
//
// A write that got no answer may or may not have happened, and each such write
// would double the search. So before the check, the store's own past settles
// them: every revision that no acknowledged write accounts for must be the work
// of exactly one unanswered write or of the end of a lease, and the other
// unanswered writes never happened. For that the store must start empty and have
// no other writer. Only the recorder may compact it, which reads the past first.
//
// Each write then fits at one place only. What is left to search is the order of
// the requests that overlap in time and share a revision, of which a client has
// one at most. So the search grows in step with the history.
package history

// Package history records what concurrent clients see of a cluster under faults,
// and checks it with Porcupine against a sequential store with revisions.
//
// A write that got no answer may or may not have happened, and each such write
// would double the search. So before the check, the store's own past settles
// them: every revision that no acknowledged write accounts for must be the work
// of exactly one unanswered write, and the other unanswered ones never happened.
// For that the store must start empty, have no other writer and not be compacted.
package history

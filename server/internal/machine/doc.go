// Package machine is the state that the log replicates: the store, and the parts that
// give each kind of command its meaning.
//
// Applying depends on the log alone. Limits, clocks and flags are consulted before a command
// is proposed, never by a Handler. A command that a member cannot understand stops it, since
// skipping one would leave it with other data than its peers.
//
// The package knows no kind of command and no service.
package machine

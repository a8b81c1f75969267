// Package nemesis puts a proxied cluster through a random series of faults, up to
// three at once, and requires progress whenever a majority can talk. It knows
// nothing of what the clients send, or of how their history is checked.
//
// It destroys no more than the guarantees allow: only a minority is ever without
// its past, and a member counts again only once it has recovered. A member that
// is removed comes back under its name and URLs, so clients need not be told.
// The members must run with --strict-reconfig-check=false.
package nemesis

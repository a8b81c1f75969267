// Package nemesis puts a proxied cluster through a random series of faults, up to
// three at once, and requires progress whenever a majority can talk. It knows
// nothing of what the clients send, or of how their history is checked.
package nemesis

// Package consensustest puts a state machine through simulated faults, on the log's own core,
// ledger, journal and codec. It is for tests, and no part of the program imports it.
package consensustest

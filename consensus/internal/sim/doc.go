// Package sim runs the shipped core, ledger, journal and codec on a simulated network,
// disk and clocks, under any state machine that is a Replica. One seed replays one run exactly.
//
// A run has a time of faults and then a time of calm. Throughout, it checks that members
// agree, that no command is applied twice or lost once acknowledged, that reads are
// linearizable, and that every delta a member emits is an enabled action of prdt.Log.
// A bare quorum must make progress, and in the calm everything that is still open must
// finish, with a bound on each wait.
package sim

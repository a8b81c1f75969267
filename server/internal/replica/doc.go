// Package replica is this member's way into the log, as the services need it: propose a
// command, wait to read, and say in a header who answered.
//
// Every wait for the cluster passes through here and ends after etcd's request time-out.
// The package knows no kind of command.
package replica

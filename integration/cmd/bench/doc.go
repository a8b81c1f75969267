// Bench measures quorate beside etcd on this machine.
//
// A cell is a workload, a number of clients and a network. Each run of a cell
// gets a fresh cluster with default settings, and one stock client connection to
// its leader. The systems take turns within a repeat, and swap places from one
// repeat to the next, so that a change in the machine's speed hits both alike.
//
// `bench scale` measures large stores instead: load and restart time, memory, a page
// of a list, and write latency during a compaction. It has flags of its own.
//
// Progress goes to standard error, and the table to standard output. The exit
// status is 1 if any operation failed. Run it with -h for the flags.
package main

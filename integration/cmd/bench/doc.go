// Bench measures quorate beside etcd on this machine.
//
//	bench [flags]                    a few minutes' selection
//	bench full [flags]               every experiment
//	bench EXPERIMENT... [flags]      some of them, such as matrix or failover
//	bench -cells CELL,... [flags]    cells of your choice
//	bench report [-out DIR]          tables and plots again, from saved results
//
// The systems take turns within a repeat, and swap places from one repeat to the
// next, so that a change in the machine's speed hits them alike.
//
// This package decides what runs, and in which order. Under internal/, measure makes
// the runs, results keeps them, and report and plots show them. The server that gives
// the limit of a rate is in nothing.
//
// Progress goes to standard error, and the tables to standard output. The exit
// status is 1 if a trial broke, or an operation failed outside a failover or a stress.
package main

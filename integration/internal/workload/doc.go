// Package workload runs go-ycsb's core workload against a cluster, and measures it.
//
// go-ycsb chooses the operations and keys. The loop around it is ours, because
// go-ycsb's own keeps its figures in globals behind one lock and only prints them.
// Every client waits for an answer before it sends its next request.
package workload

// Package workload has clients call an operation in a loop, and measures them. Every client
// waits for an answer before it sends its next request.
//
// The operation can be go-ycsb's core workload, which chooses requests and keys. The loop is
// ours even then, because go-ycsb's own keeps its figures in globals behind one lock and only
// prints them.
package workload

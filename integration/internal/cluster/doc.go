// Package cluster runs quorate or etcd, which take the same flags, as processes
// on loopback, and does to them what operators and accidents do.
//
// It serves tests and the benchmark alike, so it reports errors and knows
// nothing of package testing; package harness adapts it to tests. Close leaves
// no process behind, and on Linux neither does the death of the caller. A member
// that ends unasked, or whose log has a race report, is an error of Close.
package cluster

// Package concurrency is etcd's Lock and Election services.
//
// Both are a line of keys, NAME/LEASE, in the order of their creation, and the first in line
// holds the lock or leads. That is the layout of clientv3's concurrency package, so clients of
// both kinds can share a lock.
//
// The package has no state and no access of its own. It calls the KV, Lease and Watch services
// with its caller's context, so whatever they check holds here too.
//
// A caller is told that it is first only by a linearizable request that also found its key,
// and so its lease, alive.
package concurrency

// Package kv is etcd's KV service, and the part of the machine that applies its writes.
//
// A request is checked before it is ordered, with etcd's errors in etcd's order, so the log
// holds only writes that are well formed. A read writes nothing to the log. What the requests
// mean is the business of package mvcc.
package kv

// Package watch is etcd's Watch service. The store decides what a stream is sent, and in which
// order; this package checks requests, and puts the store's encoded events on the wire.
//
// An event is never decoded or copied here. A client that does not read blocks only the
// goroutine of its own stream.
package watch

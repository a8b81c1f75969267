// Package rpc has what every gRPC call passes through before its handler, and the one place
// where errors become etcd's.
//
// A stream's handler must return once the stream's context ends: that is how a stream learns
// that the leader is lost or that the member stops. The package knows no service.
package rpc

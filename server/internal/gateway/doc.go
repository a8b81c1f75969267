// Package gateway serves etcd's API as JSON, over HTTP and WebSocket, under /v3/.
//
// It is a gRPC client of its own member, connected in memory. So a call passes every check and
// limit that one from the network does, and has only the rights of the token that it brings.
package gateway

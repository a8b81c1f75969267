// Package cluster is etcd's Cluster service, and the part of the machine that holds what
// members say of themselves.
//
// Who is a member, and at which peer URLs, is the log's own knowledge. This package adds each
// member's name and client URLs, which the member publishes at every start.
package cluster

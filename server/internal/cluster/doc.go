// Package cluster is etcd's Cluster service, and the part of the machine that holds what
// members say of themselves.
//
// Who is a member, and at which peer URLs, is the log's own knowledge. This package adds each
// member's name, client URLs and folder ID, which the member publishes at every start.
//
// A change is judged before it is ordered, against the membership of one epoch, and the log
// takes it only as that epoch's end. So two changes can never each be sound and together not.
package cluster

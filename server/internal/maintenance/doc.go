// Package maintenance is etcd's Maintenance service. Status answers from what this member
// knows, so it works without a quorum.
package maintenance

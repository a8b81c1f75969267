// Package policy is the users and roles of a cluster, the changes that can be made to them,
// and what they allow. The order of checks, the errors and the revisions are etcd's.
//
// A Policy never changes, and neither do its records, so it is read without a lock. Each
// answer follows from the arguments alone: the package knows no clock, token, log or store.
package policy

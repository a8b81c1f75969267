// Package v3electionpb is the Election service, with the wire format that etcd gives it.
package v3electionpb

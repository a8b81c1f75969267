// Package v3lockpb is the Lock service, with the wire format that etcd gives it.
package v3lockpb

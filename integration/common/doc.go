// Package common runs etcd's end-to-end suite of that name against the server. It needs the build
// tag conformance, as make conformance-etcd gives it.
//
// The suite is a dependency, pinned in suite/go.mod, and runs unmodified.
package common

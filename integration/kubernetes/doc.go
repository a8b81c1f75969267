// Package kubernetes runs Kubernetes' own storage tests against the server. It needs the build
// tag conformance, as make conformance-kubernetes gives it.
//
// The tests are a dependency, pinned in suite/go.mod, and run unmodified. Only the file that
// embeds etcd for them is replaced, in a copy of their module under bin/, by
// testdata/test_server.go. testdata/tests.txt lists those that start a server.
package kubernetes

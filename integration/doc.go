// Package integration tests the quorate program from outside, as processes on
// loopback driven by etcd's own clients. It imports nothing of the product.
// docs/testing.md says how to run the tests and how to add one.
package integration

// Package harness is what a test uses to get a cluster: it chooses the server,
// turns errors into failures, cleans up, and shows the logs of a failed test.
//
// The subject of the tests is quorate. With QUORATE_TEST_SUBJECT=etcd it is real
// etcd, which shows that a test expects the right thing.
package harness

// Package faults puts real clusters through random faults, and has two checkers judge what their
// clients saw: ours, and with the tag conformance that of etcd's robustness suite.
package faults

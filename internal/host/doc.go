// Package host is what a running member takes from its machine: a disk, a network and a clock.
//
// Each is a variable, so that a test can run whole members on simulated ones. Only such a test
// sets them, and only while no member runs. The store's files go through Pebble's vfs.Default,
// which is a variable too.
//
// Tools, and the steps that move data between disks or formats, use the operating system directly.
package host

// Package volume makes file systems that a test or a benchmark may fill, freeze or break.
// It needs Linux and root, and touches no file system that it has not mounted itself.
package volume

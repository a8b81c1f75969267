// Package crashfs is a file system in memory that tests can crash.
//
// It keeps apart what a process sees and what is on the disk. A crash keeps all that was
// synced, any subset of the other 512-byte sectors, and any subset of the other changes to
// folders. The same seed and the same calls give the same outcome.
package crashfs

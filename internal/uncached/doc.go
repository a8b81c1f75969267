// Package uncached reads a file from its disk. Such a read neither believes the kernel's cache,
// which may hold a good copy of a bad sector, nor pushes anything out of it.
//
// A file that has no descriptor, or whose file system has no direct reads, is read in the usual way.
package uncached

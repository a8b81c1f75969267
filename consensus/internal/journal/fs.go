package journal

import "github.com/quorate-db/quorate/internal/host"

// FS is the part of a host.FS that the journal needs.
type FS interface {
	Mkdir(dir string) error
	List(dir string) ([]string, error)
	Create(path string) (File, error)
	Open(path string) (File, error)
	Rename(from, to string) error
	Remove(path string) error
	SyncDir(dir string) error
}

// File is an open file of an FS.
type File = host.File

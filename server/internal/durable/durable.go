package durable

import (
	"cmp"
	"path/filepath"

	"github.com/quorate-db/quorate/internal/host"
)

// Exists reports whether a name is known to be there. It follows no link.
func Exists(path string) bool {
	_, err := host.Disk.Lstat(path)
	return err == nil
}

// SyncDir makes the names in a folder durable.
func SyncDir(path string) error { return host.Disk.SyncDir(path) }

// MakeDir is os.MkdirAll, but durable.
func MakeDir(dir string) error {
	parent := filepath.Dir(filepath.Clean(dir))
	if Exists(dir) || parent == dir {
		return nil
	}
	return cmp.Or(MakeDir(parent), host.Disk.Mkdir(dir), SyncDir(parent))
}

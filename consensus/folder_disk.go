package consensus

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/quorate-db/quorate/internal/host"
)

// lostAndFound is in a folder that is a mount point.
const lostAndFound = "lost+found"

// ErrFolderInUse says that a data folder is locked.
var ErrFolderInUse = host.ErrLocked

func readFile(path string) ([]byte, error) {
	file, err := host.Disk.Read(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(file)
}

func exists(path string) bool {
	_, err := host.Disk.Lstat(path)
	return err == nil
}

func isLink(path string) bool {
	info, err := host.Disk.Lstat(path)
	return err == nil && info.Mode()&fs.ModeSymlink != 0
}

// contents lists a folder, which may be missing.
func contents(dir string) (paths []string, err error) {
	names, err := host.Disk.List(dir)
	for _, name := range names {
		if name != lostAndFound {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths, ignoreMissing(err)
}

// emptyDir keeps the folder itself, as it may be a mount point.
func emptyDir(dir string) error {
	paths, err := contents(dir)
	if err != nil || len(paths) == 0 {
		return err
	}
	for _, path := range paths {
		if err := host.Disk.RemoveAll(path); err != nil {
			return err
		}
	}
	return host.Disk.SyncDir(dir)
}

// makeDirs is os.MkdirAll, but durable.
func makeDirs(dir string) error {
	if _, err := host.Disk.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := makeDirs(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := host.Disk.Mkdir(dir); err != nil {
		return err
	}
	return host.Disk.SyncDir(filepath.Dir(dir))
}

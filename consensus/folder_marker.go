package consensus

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"path/filepath"

	"github.com/quorate-db/quorate/internal/host"
)

// The marker stands where etcd keeps its database. Scripts take that file for the sign of a
// member that has run. etcd and etcdutl would fill a missing or empty one and serve an empty
// store, so the marker is a file that they fail to open.
const (
	markerHeading = "This is not a database. It marks a data folder of quorate.\n"
	markerAdvice  = "To back the member up while it is stopped: quorate snapshot save FILE --data-dir DIR\n"
	// markerBytes fills two pages, so that bbolt's complaint is about the contents.
	markerBytes = 8 << 10
)

func markerPath(dir string) string { return filepath.Join(dir, memberName, "snap", "db") }

// Marked reports whether the data folder dir holds quorate's marker in place of etcd's database.
func Marked(dir string) bool {
	file, err := host.Disk.Read(markerPath(dir))
	if err != nil {
		return false
	}
	defer file.Close()
	heading := make([]byte, len(markerHeading))
	_, err = io.ReadFull(file, heading)
	return err == nil && string(heading) == markerHeading
}

// Mark puts the marker in place of whatever database the folder has, atomically and durably.
// From then on etcd does not start on it.
func (f *Folder) Mark() error {
	path := markerPath(f.dir)
	if err := makeDirs(filepath.Dir(path)); err != nil {
		return err
	}
	text := append([]byte(markerHeading+markerAdvice), bytes.Repeat([]byte{'\n'}, markerBytes)...)
	if err := writeSynced(path+".marker", text[:markerBytes]); err != nil {
		return err
	}
	return cmp.Or(host.Disk.Rename(path+".marker", path), host.Disk.SyncDir(filepath.Dir(path)))
}

// keepMarked is Mark for a folder in which no database of etcd's is expected.
func (f *Folder) keepMarked() error {
	path := markerPath(f.dir)
	info, err := host.Disk.Stat(path)
	switch {
	case Marked(f.dir):
		return nil
	case err == nil && info.Size() > 0:
		return fmt.Errorf("it holds both quorate's data and, in %s, something else; move away the one that is not to be served", path)
	}
	return f.Mark()
}

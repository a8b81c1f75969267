package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/quorate-db/quorate/internal/host"
)

// Format 1 has all of a member's state, its journal included, in one folder beside memberName.
func format1Root(dir string) string { return filepath.Join(dir, rootName) }

const format1Journal = "journal"

// migrate moves a folder of format 1 under memberName. Each step may be repeated after a crash,
// and the old identity, which says that steps remain, goes last. The marker comes before any
// move, so that format 1's release refuses the folder and never takes it for an empty one.
func (f *Folder) migrate() error {
	old := func(name string) string { return filepath.Join(format1Root(f.dir), name) }
	if !exists(old(identityName)) {
		if names, _ := host.Disk.List(old(format1Journal)); len(names) > 1 && !exists(old(unfinishedName)) && !exists(f.path(identityName)) {
			return fmt.Errorf("%s is missing, yet %s holds data; put it back, or %s", old(identityName), old(format1Journal), replaceMember)
		}
		return nil
	}
	lock, err := host.Disk.Lock(old(lockName))
	if err != nil {
		return err
	}
	defer lock.Close()
	identity, peers, err := readFolderFiles(format1Root(f.dir))
	if err != nil {
		return err
	}
	if moved := (identityFile{}); exists(f.path(identityName)) && (readChecked(f.path(identityName), &moved) != nil || moved.Folder != identity.Folder) {
		return fmt.Errorf("it holds both %s and %s; move away the one that is not to be served", format1Root(f.dir), f.root)
	}

	for _, step := range []func() error{
		f.forgetUnfinished,
		f.keepMarked,
		func() error { return moveStore(old(storeName), f.StoreDir()) },
		func() error { return f.fetchJournal(old(format1Journal), FolderID(identity.Folder)) },
		func() error { return ignoreMissing(copyFile(old(barredName), f.path(barredName))) },
		func() error { return replaceChecked(f.path(peersName), f.path(peersName+".new"), peers) },
		func() error { return replaceChecked(f.path(identityName), f.path(identityName+".new"), identity) },
		func() error { return cmp.Or(os.Remove(old(identityName)), host.Disk.SyncDir(format1Root(f.dir))) },
	} {
		if err := cmp.Or(step(), afterMigrationStep()); err != nil {
			return fmt.Errorf("migrating from format 1: %w", err)
		}
	}
	for _, name := range []string{peersName, peersName + ".new", identityName + ".new", barredName, lockName, ""} {
		_ = os.Remove(old(name)) // Nothing reads what is left.
	}
	return nil
}

// afterMigrationStep is where a test ends a migration early.
var afterMigrationStep = func() error { return nil }

// forgetUnfinished drops what a first start left, or a later one would discard the migrated data for it.
func (f *Folder) forgetUnfinished() error {
	if !exists(f.path(unfinishedName)) {
		return nil
	}
	if err := f.begin(); err != nil {
		return err
	}
	return f.finish()
}

// moveStore leaves a store that has a disk to itself where it is, and links to it.
func moveStore(from, to string) error {
	if !exists(from) || isLink(to) {
		return nil
	}
	if err := ignoreMissing(os.Remove(to)); err != nil {
		return err
	}
	if isLink(from) || os.Rename(from, to) != nil {
		if err := os.Symlink(filepath.Join("..", "..", rootName, storeName), to); err != nil {
			return err
		}
	}
	return cmp.Or(host.Disk.SyncDir(filepath.Dir(to)), host.Disk.SyncDir(filepath.Dir(from)))
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/quorate-db/quorate/internal/host"
)

// asideName is a folder with what a repair has replaced. It is beside where that was.
const asideName = "set-aside"

// ErrFolderDamaged is in the error of a data folder that no longer says whose it is, or whom it has met.
var ErrFolderDamaged = errors.New(replaceMember)

// setAside moves files and folders, durably and in order. Missing ones are skipped.
func setAside(paths ...string) error {
	for _, path := range paths {
		dir, name := filepath.Split(path)
		if name == asideName || !exists(path) {
			continue
		}
		aside := filepath.Join(dir, asideName)
		if err := cmp.Or(makeDirs(aside), host.Disk.RemoveAll(filepath.Join(aside, name))); err != nil {
			return err
		}
		if err := cmp.Or(host.Disk.Rename(path, filepath.Join(aside, name)), host.Disk.SyncDir(aside), host.Disk.SyncDir(dir)); err != nil {
			return err
		}
	}
	return nil
}

// DropSetAside deletes what a repair has left behind. It is for a member that serves.
func (f *Folder) DropSetAside() error {
	var errs []error
	if identity, _ := f.Identity(); identity.Replaced != 0 {
		errs = append(errs, host.Disk.RemoveAll(journalIn(f.walDir, identity.Replaced)))
	}
	for _, dir := range []string{f.root, f.StoreDir(), f.walDir} {
		errs = append(errs, host.Disk.RemoveAll(filepath.Join(dir, asideName)))
	}
	return errors.Join(errs...)
}

// OpenFolderAnew is OpenFolderAt, but first sets aside all that a damaged folder holds. It is for a
// member that the introduced cluster will take back, and touches no journal of any other.
func OpenFolderAnew(dir, walDir string, i Introduction, member MemberID) (*Folder, error) {
	return openFolder(dir, walDir, func(f *Folder) error {
		self, _ := i.Membership.Peer(member)
		own := journalIn(f.walDir, cmp.Or(self.Folder, i.folders[member]))
		paths, err := contents(f.walDir)
		if other := slices.IndexFunc(paths, func(path string) bool { return isJournal(path) && path != own }); other >= 0 {
			return fmt.Errorf("it is damaged, and the cluster does not know %s as this member's journal; check --wal-dir, or %s", paths[other], replaceMember)
		}
		if err == nil {
			err = setAside(f.path(identityName), f.path(outdatedName), f.path(peersName), f.StoreDir(), own)
		}
		if err == nil {
			err = writeSynced(f.path(unfinishedName), nil)
		}
		if err != nil {
			return err
		}
		return f.begin()
	})
}

// forget undoes Init for a member that has never taken part in anything, so that its next start is a first one.
func (f *Folder) forget() error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if err := cmp.Or(writeSynced(f.path(unfinishedName), []byte(f.folderID.String())), host.Disk.SyncDir(f.root)); err != nil {
		return err
	}
	return cmp.Or(host.Disk.Remove(f.path(identityName)), host.Disk.SyncDir(f.root))
}

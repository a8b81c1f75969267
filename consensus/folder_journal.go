package consensus

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/host"
)

// A journal's folder is named after its data folder's ID. It may lie on another disk, and outlive
// the data folder there, so that is how it is never taken for the journal of a later one.
const journalPrefix = "journal-"

func defaultWALDir(dir string) string { return filepath.Join(dir, memberName, "wal") }

func journalIn(walDir string, id FolderID) string {
	return filepath.Join(walDir, journalPrefix+id.String())
}

func isJournal(path string) bool { return strings.HasPrefix(filepath.Base(path), journalPrefix) }

func (f *Folder) journalDir() string { return journalIn(f.walDir, f.ID()) }

func (f *Folder) createJournal(id FolderID) error {
	return cmp.Or(makeDirs(f.walDir), journal.Create(host.Disk, journalIn(f.walDir, id)))
}

// checkRoomForJournal makes sure that a lost journal can be replaced, before the cluster gives it up for good.
func (f *Folder) checkRoomForJournal() error {
	paths, err := contents(f.walDir)
	other := slices.IndexFunc(paths, isJournal)
	if other >= 0 && !exists(f.journalDir()) {
		return fmt.Errorf("%s is missing, and %s may be another member's journal: check --wal-dir", f.journalDir(), paths[other])
	}
	trial := filepath.Join(f.walDir, "trial")
	if err = cmp.Or(err, makeDirs(f.walDir), host.Disk.RemoveAll(trial)); err == nil {
		err = cmp.Or(journal.Create(host.Disk, trial), host.Disk.RemoveAll(trial))
	}
	if err != nil {
		return fmt.Errorf("%s is lost or out of reach, and no journal can be made in its place: %w", f.journalDir(), err)
	}
	return nil
}

// clearJournals removes the journal that an unfinished Init may have made, and refuses any other.
func (f *Folder) clearJournals(unfinished string) error {
	names, err := host.Disk.List(f.walDir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, name := range names {
		path := filepath.Join(f.walDir, name)
		if name == journalPrefix+unfinished {
			if err := cmp.Or(host.Disk.RemoveAll(path), host.Disk.SyncDir(f.walDir)); err != nil {
				return err
			}
		} else if strings.HasPrefix(name, journalPrefix) {
			return fmt.Errorf("%s is missing, yet %s holds data; put it back, or delete that too and %s", f.path(identityName), path, replaceMember)
		}
	}
	return nil
}

// fetchJournal moves the journal from where an earlier start had it, if it is still there.
// The new name appears only for a whole journal, and the old one goes before the member runs.
func (f *Folder) fetchJournal(from string, id FolderID) error {
	to := journalIn(f.walDir, id)
	old, err := os.Stat(from)
	if err != nil {
		return nil
	}
	if err := makeDirs(f.walDir); err != nil {
		return err
	}
	switch current, err := os.Stat(to); {
	case err == nil && os.SameFile(old, current):
		return nil
	case err == nil && !isCopied(from, to):
		return fmt.Errorf("both %s and %s hold a journal of this member; move away the one that it did not use last", from, to)
	case err == nil:
	case isLink(from) || os.Rename(from, to) != nil: // It is on another disk, or is one.
		if err := cmp.Or(os.RemoveAll(to+".new"), copyTree(from, to+".new")); err != nil {
			return fmt.Errorf("moving the journal to %s: %w", to, err)
		}
		if err := os.Rename(to+".new", to); err != nil {
			return err
		}
	}
	if err := host.Disk.SyncDir(f.walDir); err != nil {
		return err
	}
	if err := emptyDir(from); err != nil {
		return err
	}
	_ = os.Remove(from) // A mount point stays.
	return host.Disk.SyncDir(filepath.Dir(from))
}

// isCopied reports whether each file of one folder is in another too.
func isCopied(from, to string) bool {
	paths, err := contents(from)
	return err == nil && !slices.ContainsFunc(paths, func(path string) bool {
		original, errA := os.ReadFile(path)
		copied, errB := os.ReadFile(filepath.Join(to, filepath.Base(path)))
		return errA != nil || errB != nil || !bytes.Equal(original, copied)
	})
}

// copyTree copies a folder durably. Tables and files of values never change once their store is closed, so they are linked where that is possible.
func copyTree(from, to string) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	if err := makeDirs(to); err != nil {
		return err
	}
	for _, entry := range entries {
		source, target := filepath.Join(from, entry.Name()), filepath.Join(to, entry.Name())
		switch {
		case entry.Name() == lostAndFound:
		case entry.IsDir():
			err = copyTree(source, target)
		case filepath.Ext(source) != ".sst" && filepath.Ext(source) != ".values" || os.Link(source, target) != nil:
			err = copyFile(source, target)
		}
		if err != nil {
			return err
		}
	}
	return host.Disk.SyncDir(to)
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return cmp.Or(err, target.Sync(), target.Close())
}

package consensus

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/host"
)

// newFormat1Rig lays a folder out as format 1 has it, with a file in its store and a record in its journal.
func newFormat1Rig(t *testing.T) *folderRig {
	r := newFolderRig(t, true)
	j, err := journal.Open(host.Disk, r.journalDir(), nil)
	r.check(err)
	r.check(errors.Join(j.Write(1, []byte("promise")), j.Close(), os.WriteFile(filepath.Join(r.StoreDir(), "keys"), nil, 0o600)))
	for _, name := range []string{identityName, peersName} {
		r.edit(name, func(text []byte) []byte { return bytes.Replace(text, []byte(`"format": 2`), []byte(`"format": 1`), 1) })
	}
	r.check(errors.Join(r.Close(), os.Rename(r.journalDir(), r.path(format1Journal)), os.Rename(r.root, format1Root(r.dir))))
	r.check(os.RemoveAll(filepath.Join(r.dir, memberName)))
	return r
}

func (r *folderRig) expectWhole() {
	r.t.Helper()
	var records []string
	j, err := journal.Open(host.Disk, r.journalDir(), func(record []byte) error {
		records = append(records, string(record))
		return nil
	})
	r.check(err)
	r.check(j.Close())
	if len(records) != 1 || records[0] != "promise" || !exists(filepath.Join(r.StoreDir(), "keys")) || !Marked(r.dir) {
		r.t.Errorf("the journal has %q, or the store or the marker is missing", records)
	}
}

func TestMigrationSurvivesACrashAfterAnyStep(t *testing.T) {
	defer func(was func() error) { afterMigrationStep = was }(afterMigrationStep)
	for name, prepare := range map[string]func(r *folderRig){
		"plain": func(*folderRig) {},
		"with linked folders": func(r *folderRig) {
			for _, name := range []string{storeName, format1Journal} {
				old := filepath.Join(format1Root(r.dir), name)
				r.check(errors.Join(os.Rename(old, filepath.Join(r.dir, "far-"+name)), os.Symlink(filepath.Join("..", "far-"+name), old)))
			}
		},
		"beside an unfinished start": func(r *folderRig) {
			r.check(errors.Join(os.MkdirAll(filepath.Join(r.StoreDir(), "half"), 0o700), os.WriteFile(r.path(unfinishedName), nil, 0o600)))
		},
	} {
		for steps, finished := 0, false; !finished; steps++ {
			r, left := newFormat1Rig(t), steps
			prepare(r)
			afterMigrationStep = func() error {
				if left--; left == -1 {
					return errPoison
				}
				return nil
			}
			finished = r.reopen() == nil

			// Format 1's release refuses a folder with the marker, and else needs all of its files.
			old := format1Root(r.dir)
			whole := exists(filepath.Join(old, identityName)) && exists(filepath.Join(old, storeName, "keys")) && exists(filepath.Join(old, format1Journal))
			if !Marked(r.dir) && !whole {
				t.Errorf("%s, after step %d: files have moved before the marker", name, steps)
			}
			if !finished {
				stopped, err := LockStopped(r.dir, "")
				r.check(err)
				copied, err := stopped.Copy(t.TempDir())
				r.check(errors.Join(err, stopped.Close()))
				(&folderRig{Folder: copied, t: t, dir: copied.dir}).expectWhole()
				r.check(copied.Close())
			}
			r.expectIdentity()
			r.expectWhole()
		}
	}
}

func TestFormat1FolderBesideAnotherMemberIsRefused(t *testing.T) {
	r, other := newFormat1Rig(t), newFolderRig(t, true)
	r.check(errors.Join(other.Close(), os.Rename(filepath.Join(other.dir, memberName), filepath.Join(r.dir, memberName))))
	if err := r.reopen(); err == nil || !strings.Contains(err.Error(), "holds both") {
		t.Error(err)
	}
}

func TestJournalFollowsTheWALFolder(t *testing.T) {
	r, walDir := newFormat1Rig(t), t.TempDir()
	r.expectIdentity()
	stale := r.journalDir()
	r.check(r.Close())
	var err error
	r.Folder, err = OpenFolderAt(r.dir, walDir)
	r.check(err)
	r.expectWhole()
	if filepath.Dir(r.journalDir()) != walDir || exists(stale) {
		t.Errorf("the journal is in %s, and %s is left: %v", r.journalDir(), stale, exists(stale))
	}
	r.check(r.Close())

	r.check(journal.Create(host.Disk, stale))
	if _, err := OpenFolderAt(r.dir, walDir); err == nil || !strings.Contains(err.Error(), "hold a journal") {
		t.Error("with two journals:", err)
	}
	r.check(os.RemoveAll(filepath.Join(r.dir, memberName)))
	if _, err := OpenFolderAt(r.dir, walDir); err == nil || !strings.Contains(err.Error(), "holds data") {
		t.Error("with only the journal left:", err)
	}
}

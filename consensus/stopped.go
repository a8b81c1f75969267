package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/quorate-db/quorate/consensus/internal/ledger"
	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/wire"
)

// StoppedFolder is the data folder, of any format, of a member that cannot start until Close.
type StoppedFolder struct {
	root, store, journal string
	id                   FolderID
	lock                 io.Closer
}

// LockStopped locks the data folder of a member that is not running. The folder does not change.
func LockStopped(dir, walDir string) (*StoppedFolder, error) {
	roots := []string{folderRoot(dir), format1Root(dir)}
	// A migration that was cut short has left each part in one of its two places.
	find := func(name string) string {
		if path := filepath.Join(roots[1], name); exists(filepath.Join(roots[1], identityName)) && exists(path) {
			return path
		}
		return filepath.Join(roots[0], name)
	}
	if !exists(find(identityName)) {
		return nil, errors.New("it holds no member of quorate")
	}
	root := filepath.Dir(find(identityName))
	lock, err := host.Disk.Lock(filepath.Join(root, lockName))
	if err != nil {
		return nil, err
	}
	identity, _, err := readFolderFiles(root)
	id := FolderID(identity.Folder)
	journalDir := journalIn(cmp.Or(walDir, defaultWALDir(dir)), id)
	for _, earlier := range []string{journalIn(defaultWALDir(dir), id), filepath.Join(roots[1], format1Journal)} {
		if !exists(journalDir) && exists(earlier) {
			journalDir = earlier
		}
	}
	if err == nil && !exists(journalDir) {
		err = fmt.Errorf("%s is missing; if the member runs with --wal-dir, give that too", journalDir)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return &StoppedFolder{root, find(storeName), journalDir, id, lock}, nil
}

// Journal returns the folder of the member's journal.
func (s *StoppedFolder) Journal() string { return s.journal }

// Copy copies the data folder into the new folder to, and opens the copy. That is for reading: a
// member that ran on it would have forgotten what the original promises later.
func (s *StoppedFolder) Copy(to string) (*Folder, error) {
	copied := func(name string) string { return filepath.Join(folderRoot(to), name) }
	if err := cmp.Or(
		copyTree(s.store, copied(storeName)),
		copyTree(s.journal, journalIn(defaultWALDir(to), s.id)),
		copyFile(filepath.Join(s.root, peersName), copied(peersName)),
		copyFile(filepath.Join(s.root, identityName), copied(identityName)),
	); err != nil {
		return nil, err
	}
	return OpenFolder(to)
}

// Close unlocks the folder.
func (s *StoppedFolder) Close() error { return s.lock.Close() }

// ApplyJournal has the machine of a folder from StoppedFolder.Copy apply every value in the journal,
// decided or not, and returns the membership and the term that the member knew of last.
func ApplyJournal[R any](folder *Folder, machine Machine[R]) (Membership, Term, error) {
	identity, _ := folder.Identity()
	l, err := openLedger(identity, machine.Checkpoint())
	if err != nil {
		return Membership{}, 0, err
	}
	known, err := readRemains(folder, l)
	if err != nil {
		return Membership{}, 0, err
	}
	err = applyRemains(known, l, machine)
	return l.Membership(), known.term, err
}

// openLedger reads a machine's checkpoint. An empty store is the start of the log only for a
// founder that began with no data. Any other member then knows no membership until it has a snapshot.
func openLedger(identity Identity, checkpoint Checkpoint) (*ledger.Ledger, error) {
	var founding Membership
	if !identity.Joined && !identity.Restored {
		founding = identity.Founding
	}
	l, err := ledger.Open(checkpoint.Slot, checkpoint.State, founding)
	if err != nil {
		return nil, err
	}
	return l, checkLevel(l.Membership())
}

// checkLevel keeps this release from applying commands by rules that it does not know.
func checkLevel(m Membership) error {
	if m.Level > wire.TopLevel {
		return fmt.Errorf("the cluster is at level %d, and this release supports only level %d; run a newer release of quorate", m.Level, wire.TopLevel)
	}
	return nil
}

package consensus

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/quorate-db/quorate/internal/host"
)

// outdatedName exists once a peer has shown the folder to be an old copy, and holds the ID that it
// had then.
const outdatedName = "outdated"

// errOutdated is why a member does not use its journal, though that is whole.
var errOutdated = errors.New("a peer knows more of its past than its journal does, so its data folder is an old copy or the journal has lost its end")

// markOutdated keeps the journal from being used again, whichever peers the next start reaches.
func (f *Folder) markOutdated() error {
	f.writing.Lock()
	defer f.writing.Unlock()
	scratch := f.path(outdatedName + ".new")
	if err := writeSynced(scratch, []byte(f.folderID.String())); err != nil {
		return err
	}
	return cmp.Or(host.Disk.Rename(scratch, f.path(outdatedName)), host.Disk.SyncDir(f.root))
}

func (f *Folder) isOutdated() bool { return exists(f.path(outdatedName)) }

func (f *Folder) clearOutdated() error {
	return cmp.Or(ignoreMissing(host.Disk.Remove(f.path(outdatedName))), host.Disk.SyncDir(f.root))
}

// setOutdatedStoreAside ends the repair of an old copy, once the cluster has named its new ID. Old
// copies that were a quorum of their own may have decided what the cluster has not, so the store goes too.
func (f *Folder) setOutdatedStoreAside() error {
	marked, err := readFile(f.path(outdatedName))
	if err != nil || string(marked) != f.identity.Replaced.String() {
		return ignoreMissing(err)
	}
	paths, err := contents(f.StoreDir())
	if err == nil {
		err = setAside(paths...)
	}
	if err != nil {
		return fmt.Errorf("setting the outdated store aside: %w", err)
	}
	return f.clearOutdated()
}

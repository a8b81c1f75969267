package consensus

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/quorate-db/quorate/internal/host"
)

// barredName exists in a folder that a peer has shown to be a stand-in for a lost one.
// A sole founder needs it: it would serve an empty store after each start, until a member
// of the cluster that it has forgotten reached it.
const barredName = "barred"

// bar keeps the folder from being used again.
func (f *Folder) bar(reason error) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if err := writeSynced(f.path(barredName), fmt.Appendln(nil, reason)); err != nil {
		return err
	}
	return host.Disk.SyncDir(f.root)
}

func (f *Folder) checkNotBarred() error {
	_, err := host.Disk.Lstat(f.path(barredName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return fmt.Errorf("the cluster knows this member by another data folder (see %s, before you delete anything); %s", f.path(barredName), replaceMember)
}

package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
)

// openStore begins with an empty store in place of a damaged one, if peers have the data.
// The journal is not touched, so the member keeps its promises and votes while it catches up.
func (m *member) openStore(folder *consensus.Folder) (err error) {
	m.store, err = mvcc.Open(folder.StoreDir(), mvcc.Options{CacheBytes: m.budgets.Cache, WatchBytes: m.budgets.WatchEvents, BatchBytes: m.budgets.Batch,
		Log: storeLog(m.log), SetAside: folder.HasPeers() && !m.cfg.ForceNewCluster})
	if err != nil {
		return err
	}
	m.onClose(m.store.Close)
	return nil
}

// stopWithStore ends the member as soon as its store fails, and not only at its next write.
func (m *member) stopWithStore(ctx context.Context) {
	select {
	case <-m.store.Failed():
		m.node.Fail(m.store.Err())
	case <-ctx.Done():
	}
}

// firstFailure replaces an error of the store by its first, which names the file.
func (m *member) firstFailure(err error) error {
	if m.store != nil && errors.Is(err, mvcc.ErrStorage) && !errors.Is(err, errKeepsFailing) {
		return cmp.Or(m.store.Err(), err)
	}
	return err
}

// withRemedy adds to a fault of the disk what the operator is to do about it.
// The journal and the folder's own files give theirs for damage.
func (m *member) withRemedy(err error) error {
	err = m.firstFailure(err)
	var remedy string
	switch damaged := errors.Is(err, mvcc.ErrDamaged); {
	case errors.Is(err, errKeepsFailing):
		remedy = "check its disk and memory, then restart the member"
	case m.mendsByReopening(err):
		remedy = "restart the member, which then repairs itself from its peers"
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, syscall.EFBIG):
		remedy = "make room on the disk, then restart the member"
	case errors.Is(err, syscall.EIO), errors.Is(err, syscall.EROFS):
		remedy = "repair the disk and restart the member; if its files are lost, replace the member or restore a backup"
	case damaged:
		remedy = "there is no peer to repair it from: put the file back as it was, or restore a backup with `quorate snapshot restore`"
	default:
		return err
	}
	return fmt.Errorf("%w; %s", err, remedy)
}

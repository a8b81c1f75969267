package mvcc

import (
	"errors"
	"fmt"
)

// Errors of a request. It wrote nothing, and its batch goes on.
var (
	ErrCompacted      = errors.New("mvcc: required revision has been compacted")
	ErrFutureRevision = errors.New("mvcc: required revision is a future revision")
	ErrKeyNotFound    = errors.New("mvcc: key not found")
	ErrLeaseNotFound  = errors.New("mvcc: lease not found")
)

var (
	// ErrStorage is wrapped by every failure to read or write, and every report of damage.
	// Once a batch has met one, the store takes no more writes.
	ErrStorage = errors.New("mvcc: storage failure")
	// ErrClosed says that the store or the watch stream was closed.
	ErrClosed = errors.New("mvcc: closed")
	// ErrBadSnapshot says that the input of Restore or Import is damaged. The store is unchanged.
	ErrBadSnapshot = errors.New("mvcc: bad snapshot")
)

// storageError marks err, if there is one, as a failure of the storage.
func storageError(doing string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %s: %w", ErrStorage, doing, err)
}

func damaged(what string, key []byte) error {
	return fmt.Errorf("%w: damaged %s at %.64q", ErrStorage, what, key)
}

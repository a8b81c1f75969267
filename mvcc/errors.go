package mvcc

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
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
	// ErrDamaged is an ErrStorage which says that the files do not hold what was written to them.
	ErrDamaged  = fmt.Errorf("%w: the store is damaged", ErrStorage)
	errRejected = fmt.Errorf("%w: its content is wrong", ErrDamaged)
	// ErrClosed says that the store or the watch stream was closed.
	ErrClosed = errors.New("mvcc: closed")
	// ErrBadSnapshot says that the input of Restore or Import is damaged. The store is unchanged.
	ErrBadSnapshot = errors.New("mvcc: bad snapshot")
)

// storageError marks err, if there is one, as a failure of the storage.
func storageError(doing string, err error) error {
	switch {
	case err == nil, errors.Is(err, ErrStorage):
		return err
	case errors.Is(err, errMissing), pebble.IsCorruptionError(err):
		return fmt.Errorf("%w: %s: %w", ErrDamaged, doing, err)
	}
	return fmt.Errorf("%w: %s: %w", ErrStorage, doing, err)
}

// unreadable blames err, if there is one, on a file, unless the system has refused for a reason
// that says nothing of what the file holds.
func unreadable(file string, err error) error {
	var errno syscall.Errno
	if err == nil || errors.As(err, &errno) && errno != syscall.ENOENT && errno != syscall.EIO && errno != syscall.EBADMSG {
		return storageError("read "+file, err)
	}
	return fmt.Errorf("%w: %s: %w", ErrDamaged, file, err)
}

func damaged(what string, key []byte) error {
	return fmt.Errorf("%w: bad %s at %.64q", ErrDamaged, what, key)
}

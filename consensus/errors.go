package consensus

import (
	"errors"

	"github.com/quorate-db/quorate/consensus/internal/core"
)

var (
	// ErrStopped says that the member has stopped. A command that gets it may yet be applied.
	ErrStopped = errors.New("the member has stopped")
	// ErrBusy refuses a command while too many are unanswered.
	ErrBusy = core.ErrBusy
	// ErrTooLarge refuses a command of more than MaxCommandBytes.
	ErrTooLarge = errors.New("the command is too large for the log")
	// ErrNotLeader refuses what only the leader may do.
	ErrNotLeader = core.ErrNotLeader
	// ErrNoSuccessor says that the lead cannot be handed over.
	ErrNoSuccessor = errors.New("no reachable voter can take over the lead")
	// ErrStale says that another change of membership came first.
	ErrStale = errors.New("the membership has changed in the meantime")
	// ErrResultLost says that a command was applied, but reached this member inside a snapshot.
	ErrResultLost = errors.New("the command's result was overtaken by a snapshot")
	// ErrReopen is in the error of a member that has stopped for a fault which its next start mends.
	ErrReopen = errors.New("the member must open its data folder again")
	// ErrFolderForgotten is in the error of a member whose data folder held nothing, and is new again.
	ErrFolderForgotten = errors.New("the folder held nothing, so its next start is a first one")
	// ErrRemoved stops a member that is no longer part of its cluster.
	ErrRemoved = errors.New("the member has been permanently removed from the cluster")
)

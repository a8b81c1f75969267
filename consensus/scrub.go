package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/internal/uncached"
)

const (
	// maxTrimTries bounds one pass's tries to trim a damaged segment, and maxTrimPause the wait after each.
	maxTrimTries = 8
	maxTrimPause = 10 * time.Second
)

// An idle cluster may never decide the slots that a deposed leader has proposed for.
var errStillNeeded = errors.New("a damaged segment of the journal cannot be trimmed yet; the next scrub tries again")

// ScrubJournal reads the journal's live segments from the disk, and calls pace after each read.
// It returns the damage that it found and has mended.
//
// The member holds in memory all that the journal says. So it mends the journal by flushing the
// machine and trimming past the damage. That needs no peer, and the member keeps its promises.
func (n *Node[R]) ScrubJournal(ctx context.Context, pace func(bytes int)) (mended []error, err error) {
	var segments []journal.Written
	if err := n.withJournal(ctx, func() error { segments = n.journal.Written(); return nil }); err != nil {
		return nil, err
	}
	var left error
	for _, segment := range segments {
		damage := segment.Check(pace)
		if ctx.Err() != nil || isPassing(damage) {
			return mended, cmp.Or(ctx.Err(), damage)
		}
		if damage == nil {
			continue
		}
		var live bool
		err := n.withJournal(ctx, func() error {
			if live = n.journal.Needs(segment); !live {
				return nil
			}
			return n.journal.Abandon(segment)
		})
		if err == nil && live {
			n.cfg.Logger.Error("the journal is damaged; flushing the store, to trim past the damage", zap.Error(damage))
			if err = n.trimPast(ctx, segment); err == nil {
				mended = append(mended, damage)
			}
		}
		if errors.Is(err, errStillNeeded) {
			left = errors.Join(left, fmt.Errorf("%w: %w", err, damage))
		} else if err != nil {
			return mended, err
		}
	}
	return mended, left
}

// isPassing reports whether a read has failed for a lack that says nothing of the file.
func isPassing(err error) bool {
	errno, is := errors.AsType[syscall.Errno](err)
	return is && (errno.Temporary() || errno == syscall.ENOMEM)
}

// withJournal runs a chore between two records. An error of the chore ends the member.
func (n *Node[R]) withJournal(ctx context.Context, chore func() error) error {
	result := make(chan error, 1)
	select {
	case n.journalChores <- func() error { err := chore(); result <- err; return err }:
		return <-result
	case <-ctx.Done():
		return ctx.Err()
	case <-n.done:
		return ErrStopped
	}
}

// trimPast waits until the slots that a segment speaks of are decided, applied and flushed,
// or gives up with errStillNeeded.
func (n *Node[R]) trimPast(ctx context.Context, segment journal.Written) error {
	for try := range maxTrimTries {
		if err := n.machine.Flush(); err != nil {
			return fmt.Errorf("flushing the store: %w", err)
		}
		n.mu.Lock()
		applied := Slot(n.applied.Load())
		n.core.Applied(applied, min(applied, n.machine.Flushed()))
		n.core.Restate()
		n.step()
		n.mu.Unlock()
		select {
		case <-time.After(min(n.cfg.Heartbeat<<try, maxTrimPause)):
		case <-ctx.Done():
		}
		var live bool
		if err := n.withJournal(ctx, func() error { live = n.journal.Needs(segment); return nil }); err != nil || !live {
			return err
		}
	}
	return errStillNeeded
}

// Scrub reads the folder's JSON files from the disk, and writes one that is damaged or missing
// again from memory. It returns the damage that it has mended.
func (f *Folder) Scrub() (mended []error, err error) {
	f.writing.Lock()
	defer f.writing.Unlock()
	for _, file := range []struct {
		damage  error
		rewrite func() error
	}{
		{checkOnDisk[identityFile](f.path(identityName)), func() error { return f.saveIdentity(f.identity, f.folderID, f.forcing) }},
		{checkOnDisk[peersFile](f.path(peersName)), func() error { return f.savePeers(f.peers) }},
	} {
		switch {
		case file.damage == nil:
		case f.closed, isPassing(file.damage):
			return mended, file.damage
		default:
			if err := file.rewrite(); err != nil {
				return mended, err
			}
			mended = append(mended, errors.New(strings.TrimSuffix(file.damage.Error(), "; "+replaceMember)))
		}
	}
	return mended, nil
}

func checkOnDisk[T identityFile | peersFile](path string) error {
	file, err := host.Disk.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return parseChecked(path, io.NewSectionReader(uncached.NewReader(file, func(int) {}), 0, maxFolderFileBytes), new(T))
}

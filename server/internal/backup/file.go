package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/quorate-db/quorate/server/internal/backup/boltfile"
)

// sectorBytes divides the length of every database, so a file's length tells if it has a checksum.
const sectorBytes = 512

// File is a snapshot of etcd or quorate that has been checked. It is locked against writers.
type File struct {
	Summary
	db       *bolt.DB
	progress Progress
}

// Open checks a snapshot from end to end. Without its checksum, which a copy of etcd's
// member/snap/db lacks, only malformed pages and records can be found.
func Open(ctx context.Context, path string, skipChecksum bool, progress Progress) (*File, error) {
	f := &File{progress: progress}
	if err := f.open(ctx, path, skipChecksum); err != nil {
		if f.db != nil {
			f.db.Close()
		}
		return nil, fmt.Errorf("snapshot %s: %w", path, err)
	}
	return f, nil
}

func (f *File) open(ctx context.Context, path string, skipChecksum bool) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return errors.Unwrap(err) // The caller names the path.
	case !info.Mode().IsRegular():
		return errors.New("it is not a regular file")
	case info.Size() < sectorBytes:
		return fmt.Errorf("it is truncated: it has only %d bytes", info.Size())
	case !skipChecksum:
		if err := verifyChecksum(ctx, path, info.Size(), f.progress); err != nil {
			return err
		}
	}
	err = surviveDamage(func() (err error) {
		f.db, err = bolt.Open(path, 0, &bolt.Options{ReadOnly: true, Timeout: time.Second})
		return err
	})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return errors.New("another process is writing it; stop etcd first")
	case errors.Is(err, os.ErrPermission):
		return err
	case err != nil:
		return fmt.Errorf("it is damaged, or no snapshot of etcd or quorate: %w", err)
	}
	return f.view(func(tx *bolt.Tx) (err error) {
		if tx.Size() > info.Size() {
			return fmt.Errorf("it is truncated: it has %d of %d bytes", info.Size(), tx.Size())
		}
		if err := checkPages(path, tx); err != nil {
			return err
		}
		f.Summary, err = summarize(ctx, tx, f.progress)
		return err
	})
}

func checkPages(path string, tx *bolt.Tx) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := boltfile.CheckTree(file, tx.Size(), tx.DB().Info().PageSize, uint64(tx.Cursor().Bucket().Root())); err != nil {
		return damaged("%w", err)
	}
	return nil
}

// Close releases the file.
func (f *File) Close() error { return f.db.Close() }

func (f *File) view(read func(*bolt.Tx) error) error {
	return surviveDamage(func() error { return f.db.View(read) })
}

// surviveDamage turns panics into errors: bbolt trusts its file, which it maps into memory.
func surviveDamage(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case runtime.Error:
			err = damaged("a page points outside itself (%v)", cause)
		default:
			err = damaged("%v", cause)
		}
	}()
	return read()
}

func damaged(format string, args ...any) error { return fmt.Errorf("it is damaged: "+format, args...) }

func verifyChecksum(ctx context.Context, path string, size int64, progress Progress) error {
	if size%sectorBytes != sha256.Size {
		return errors.New("it does not end in a checksum, so it is truncated or no snapshot; " +
			"a copy of etcd's member/snap/db needs --skip-hash-check")
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	sum, size := sha256.New(), size-sha256.Size
	meter := progress.begin(ctx, "verifying the checksum", size)
	for done := int64(0); done < size; {
		n, err := io.CopyN(sum, file, min(size-done, 1<<20))
		if done += n; err != nil {
			return err
		}
		if err := meter.reach(done); err != nil {
			return err
		}
	}
	stored := make([]byte, sha256.Size)
	if _, err := io.ReadFull(file, stored); err != nil {
		return err
	}
	if !bytes.Equal(stored, sum.Sum(nil)) {
		return damaged("its checksum does not match")
	}
	return nil
}

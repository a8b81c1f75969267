package backup

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"slices"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/backup/boltfile"
	"github.com/quorate-db/quorate/server/internal/lease"
)

// Export is a store's snapshot as a file of etcd's. It names no storage version, so that
// every etcd from 3.4 on takes it for one of its own or an older release.
type Export struct {
	from   *mvcc.Snapshot
	first  []Row
	layout boltfile.Layout
}

// NewExport reads all of the snapshot but its values, to learn the file's size. The caller closes the snapshot.
func NewExport(ctx context.Context, from *mvcc.Snapshot) (*Export, error) {
	return newExport(ctx, from, nil)
}

func newExport(ctx context.Context, from *mvcc.Snapshot, first []Row) (e *Export, err error) {
	e = &Export{from: from, first: first}
	e.layout, err = boltfile.Measure(func(f *boltfile.File) error { return e.fill(ctx, f, from.LendOutline) })
	return e, err
}

// Size returns the database's length in bytes, without the checksum.
func (e *Export) Size() int64 { return e.layout.Size() }

// Write writes the database, and returns the checksum that follows it in the file.
func (e *Export) Write(ctx context.Context, to io.Writer) (checksum []byte, err error) {
	sum := sha256.New()
	err = e.layout.Write(io.MultiWriter(to, sum), func(f *boltfile.File) error { return e.fill(ctx, f, e.from.LendHistory) })
	return sum.Sum(nil), err
}

// history lends the changes of a snapshot.
type history func(each func(mvcc.Change) error) error

func (e *Export) fill(ctx context.Context, f *boltfile.File, changes history) error {
	for _, name := range allBuckets {
		f.Bucket(name)
	}
	return rows(ctx, e.from, changes, e.first, func(r Row) error { return f.Bucket(r.Bucket).Put(r.Key, r.Value) })
}

// Row is a row of etcd's database.
type Row struct {
	Bucket     string
	Key, Value []byte
}

// Rows lends each the first rows, and then those that a snapshot has in etcd's database. The
// snapshot's rows of one bucket come in the order of their keys.
func Rows(ctx context.Context, from *mvcc.Snapshot, first []Row, each func(Row) error) error {
	return rows(ctx, from, from.LendHistory, first, each)
}

func rows(ctx context.Context, from *mvcc.Snapshot, changes history, first []Row, each func(Row) error) error {
	if compacted := from.Compacted(); compacted >= 0 {
		point := place{revision: compacted}.encode()
		first = append(slices.Clip(first), Row{metaBucket, []byte(finishedCompaction), point}, Row{metaBucket, []byte(scheduledCompaction), point})
	}
	for _, row := range first {
		if err := each(row); err != nil {
			return err
		}
	}
	if err := historyRows(ctx, changes, from.Revision(), each); err != nil {
		return err
	}
	return from.Tables(func(table mvcc.Table, key, value []byte) error {
		if name, ok := verbatim[table]; ok {
			return each(Row{name, key, value})
		}
		if table != lease.Table {
			return nil
		}
		grant, err := lease.ReadGrant(value)
		if err != nil {
			return err
		}
		return each(Row{leaseBucket, key, encodeLease(grant)})
	})
}

func historyRows(ctx context.Context, changes history, revision mvcc.Revision, each func(Row) error) error {
	last := place{revision: 1}
	var record []byte
	err := changes(func(c mvcc.Change) (err error) {
		last = place{mvcc.Revision(c.KV.ModRevision), c.Sub, c.Deleted}
		if c.Deleted {
			c.KV = &mvccpb.KeyValue{Key: c.KV.Key}
		}
		if record, err = (proto.MarshalOptions{}).MarshalAppend(record[:0], c.KV); err != nil {
			return err
		}
		return errors.Join(each(Row{keyBucket, last.encode(), record}), ctx.Err())
	})
	if err != nil || last.revision == revision {
		return err
	}
	// etcdutl takes the last row for the revision. It marks a bumped one with an empty row too.
	return each(Row{keyBucket, place{revision: revision}.encode(), nil})
}

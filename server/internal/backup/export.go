package backup

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"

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
	layout boltfile.Layout
}

// NewExport reads the whole snapshot to learn the file's size. The caller closes the snapshot.
func NewExport(ctx context.Context, from *mvcc.Snapshot) (e *Export, err error) {
	e = &Export{from: from}
	e.layout, err = boltfile.Measure(func(f *boltfile.File) error { return e.fill(ctx, f) })
	return e, err
}

// Size returns the database's length in bytes, without the checksum.
func (e *Export) Size() int64 { return e.layout.Size() }

// Write writes the database, and returns the checksum that follows it in the file.
func (e *Export) Write(ctx context.Context, to io.Writer) (checksum []byte, err error) {
	sum := sha256.New()
	err = e.layout.Write(io.MultiWriter(to, sum), func(f *boltfile.File) error { return e.fill(ctx, f) })
	return sum.Sum(nil), err
}

func (e *Export) fill(ctx context.Context, f *boltfile.File) error {
	for _, name := range allBuckets {
		f.Bucket(name)
	}
	if compacted := e.from.Compacted(); compacted >= 0 {
		meta, point := f.Bucket(metaBucket), place{revision: compacted}.encode()
		if err := errors.Join(meta.Put([]byte(finishedCompaction), point), meta.Put([]byte(scheduledCompaction), point)); err != nil {
			return err
		}
	}
	if err := e.fillHistory(ctx, f.Bucket(keyBucket)); err != nil {
		return err
	}
	return e.from.Tables(func(table mvcc.Table, key, value []byte) error {
		if name, ok := verbatim[table]; ok {
			return f.Bucket(name).Put(key, value)
		}
		if table != lease.Table {
			return nil
		}
		grant, err := lease.ReadGrant(value)
		if err != nil {
			return err
		}
		return f.Bucket(leaseBucket).Put(key, encodeLease(grant))
	})
}

func (e *Export) fillHistory(ctx context.Context, to *boltfile.Bucket) error {
	last := place{revision: 1}
	err := e.from.History(func(c mvcc.Change) error {
		last = place{mvcc.Revision(c.KV.ModRevision), c.Sub, c.Deleted}
		if c.Deleted {
			c.KV = &mvccpb.KeyValue{Key: c.KV.Key}
		}
		record, err := proto.Marshal(c.KV)
		if err != nil {
			return err
		}
		return errors.Join(to.Put(last.encode(), record), ctx.Err())
	})
	if err != nil || last.revision == e.from.Revision() {
		return err
	}
	// etcdutl takes the last row for the revision. It marks a bumped one with an empty row too.
	return to.Put(place{revision: e.from.Revision()}.encode(), nil)
}

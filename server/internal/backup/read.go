package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"
	"go.etcd.io/etcd/api/v3/authpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/lease"
)

// newestMinor is that of the newest release of etcd 3 whose storage is known.
const newestMinor = 7

// sink takes a snapshot's content, which it must copy to keep.
type sink interface {
	change(mvcc.Change) error
	lease(lease.Grant) error
	row(t mvcc.Table, key, value []byte) error
}

// span is how far a history reaches.
type span struct{ revision, compacted mvcc.Revision }

// read gives a database's content to a sink, always in the same order.
func read(ctx context.Context, tx *bolt.Tx, to sink, step string, progress Progress) (s span, err error) {
	keys, meta := tx.Bucket([]byte(keyBucket)), tx.Bucket([]byte(metaBucket))
	if keys == nil || meta == nil {
		return s, errors.New("it is a bbolt database, but not etcd's")
	}
	if text := meta.Get([]byte(storageVersion)); len(text) > 0 {
		var minor int
		if _, err := fmt.Sscanf(string(text), "3.%d", &minor); err != nil || minor > newestMinor {
			return s, fmt.Errorf("it has the storage version %.20q, and this release reads up to 3.%d", text, newestMinor)
		}
	}
	if s.compacted, err = compactionPoint(meta); err != nil {
		return s, err
	}
	last, err := readHistory(keys, to, progress.begin(ctx, step, int64(keys.Stats().KeyN)))
	if err != nil {
		return s, err
	}
	// A compaction may have removed the newest revisions, if they were deletions.
	s.revision = max(last, s.compacted)
	return s, readTables(tx, to)
}

// compactionPoint counts a compaction that is only scheduled: etcd already refuses reads below it.
func compactionPoint(meta *bolt.Bucket) (mvcc.Revision, error) {
	point := mvcc.Revision(-1)
	for _, name := range []string{finishedCompaction, scheduledCompaction} {
		if value := meta.Get([]byte(name)); value != nil {
			p, err := decodePlace(value)
			if err != nil {
				return 0, damaged("%s: %w", name, err)
			}
			point = max(point, p.revision)
		}
	}
	return point, nil
}

// readHistory returns the last revision.
func readHistory(keys *bolt.Bucket, to sink, meter *meter) (mvcc.Revision, error) {
	var rows int64
	var last place
	err := walk(keys, func(key, record []byte) error {
		at, err := decodePlace(key)
		if err != nil {
			return damaged("%w", err)
		}
		kv := &mvccpb.KeyValue{}
		if err := proto.Unmarshal(record, kv); err != nil {
			return damaged("revision %d: %w", at.revision, err)
		}
		repeated := at.revision == last.revision && at.sub == last.sub
		last, rows = at, rows+1
		switch {
		case len(record) == 0 && !at.deleted: // This is how etcdutl bumps the revision.
			return nil
		case repeated || at.revision < 1 || len(kv.Key) == 0,
			!at.deleted && (kv.ModRevision != int64(at.revision) || kv.Version < 1 || kv.CreateRevision < 1 || kv.CreateRevision > kv.ModRevision):
			return damaged("the record of revision %d is malformed", at.revision)
		}
		kv.ModRevision = int64(at.revision)
		if err := to.change(mvcc.Change{Sub: at.sub, Deleted: at.deleted, KV: kv}); err != nil {
			return err
		}
		return meter.reach(rows)
	})
	return max(1, last.revision), err
}

func readTables(tx *bolt.Tx, to sink) error {
	err := walk(tx.Bucket([]byte(leaseBucket)), func(key, record []byte) error {
		grant, err := decodeLease(record)
		if err != nil || !grant.Fits(key) {
			return damaged("the record of lease %.8x is malformed", key)
		}
		return to.lease(grant)
	})
	if err != nil {
		return err
	}
	for _, table := range slices.Sorted(maps.Keys(verbatim)) {
		bucket := verbatim[table]
		err := walk(tx.Bucket([]byte(bucket)), func(key, value []byte) error {
			if !soundAuthRow(bucket, key, value) {
				return damaged("the record %.64q of %s is malformed", key, bucket)
			}
			return to.row(table, key, value)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func soundAuthRow(bucket string, key, value []byte) bool {
	switch {
	case bucket == userBucket:
		user := &authpb.User{}
		return proto.Unmarshal(value, user) == nil && bytes.Equal(user.Name, key)
	case bucket == roleBucket:
		role := &authpb.Role{}
		return proto.Unmarshal(value, role) == nil && bytes.Equal(role.Name, key)
	case string(key) == "authEnabled":
		return len(value) == 1 && value[0] <= 1
	default:
		return string(key) == "authRevision" && len(value) == 8
	}
}

// walk takes a missing bucket for an empty one.
func walk(bucket *bolt.Bucket, each func(key, value []byte) error) error {
	if bucket == nil {
		return nil
	}
	var last []byte
	return bucket.ForEach(func(key, value []byte) error {
		if bytes.Compare(key, last) <= 0 {
			return damaged("the row %.32x is out of order", key)
		}
		last = key
		return each(key, value)
	})
}

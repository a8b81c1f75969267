package backup

import (
	"encoding/binary"
	"fmt"
	"math"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/auth"
	"github.com/quorate-db/quorate/server/internal/lease"
)

// etcd's buckets, and the rows of its bucket "meta".
const (
	keyBucket   = "key"
	metaBucket  = "meta"
	leaseBucket = "lease"
	alarmBucket = "alarm"
	authBucket  = "auth"
	userBucket  = "authUsers"
	roleBucket  = "authRoles"

	finishedCompaction  = "finishedCompactRev"
	scheduledCompaction = "scheduledCompactRev"
	storageVersion      = "storageVersion"
)

var allBuckets = []string{
	keyBucket, metaBucket, leaseBucket, alarmBucket, authBucket, userBucket, roleBucket, "cluster", "members", "members_removed",
}

// verbatim gives the bucket of each table whose rows are etcd's, byte for byte.
var verbatim = map[mvcc.Table]string{auth.StateTable: authBucket, auth.UserTable: userBucket, auth.RoleTable: roleBucket}

// place is the key of a row in the history: the revision, "_", the number within the
// revision, and "t" for a deletion.
type place struct {
	revision mvcc.Revision
	sub      int64
	deleted  bool
}

const placeBytes = 17

func (p place) encode() []byte {
	key := binary.BigEndian.AppendUint64(make([]byte, 0, placeBytes+1), uint64(p.revision))
	key = binary.BigEndian.AppendUint64(append(key, '_'), uint64(p.sub))
	if p.deleted {
		key = append(key, 't')
	}
	return key
}

func decodePlace(key []byte) (place, error) {
	deleted := len(key) == placeBytes+1 && key[placeBytes] == 't'
	if (len(key) == placeBytes || deleted) && key[8] == '_' {
		revision, sub := binary.BigEndian.Uint64(key), binary.BigEndian.Uint64(key[9:])
		if revision <= math.MaxInt64 && sub < math.MaxUint32 {
			return place{mvcc.Revision(revision), int64(sub), deleted}, nil
		}
	}
	return place{}, fmt.Errorf("%.32x is not a revision", key)
}

// The fields of etcd's lease record. A third, the remaining time, is left out: an etcd that
// runs without lease checkpoints would renew the lease to that time for ever after.
const (
	leaseID  protowire.Number = 1
	leaseTTL protowire.Number = 2
)

func encodeLease(g lease.Grant) []byte {
	record := protowire.AppendVarint(protowire.AppendTag(nil, leaseID, protowire.VarintType), uint64(g.ID))
	return protowire.AppendVarint(protowire.AppendTag(record, leaseTTL, protowire.VarintType), uint64(g.TTL))
}

func decodeLease(record []byte) (lease.Grant, error) {
	m, err := parseMessage(record)
	return lease.Grant{ID: mvcc.LeaseID(m.numbers[leaseID]), TTL: int64(m.numbers[leaseTTL])}, err
}

// message is a protobuf message whose schema is not in etcd's api module.
type message struct {
	numbers map[protowire.Number]uint64
	strings map[protowire.Number][]byte
}

func parseMessage(data []byte) (message, error) {
	m := message{map[protowire.Number]uint64{}, map[protowire.Number][]byte{}}
	for len(data) > 0 {
		field, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			return m, protowire.ParseError(size)
		}
		_, _, tagSize := protowire.ConsumeTag(data)
		switch kind {
		case protowire.VarintType:
			m.numbers[field], _ = protowire.ConsumeVarint(data[tagSize:])
		case protowire.BytesType:
			m.strings[field], _ = protowire.ConsumeBytes(data[tagSize:])
		}
		data = data[size:]
	}
	return m, nil
}

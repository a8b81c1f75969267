package alarm

import (
	"context"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"go.uber.org/zap"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// What etcd reckons for a key beside its bytes, and for a lease.
const (
	keyCost   = 256
	leaseCost = 64
)

// settlePause is how often a command near the quota looks whether those before it are done.
const settlePause = 10 * time.Millisecond

// Quota bounds the store's content. It knows what is under way at this member, not at others.
type Quota struct {
	Bytes  int64
	Self   consensus.MemberID
	Store  *mvcc.Store
	Alarms *State
	Log    replica.Log
	Logger *zap.Logger

	reserved atomic.Int64
}

// Admit sets aside the most that a command can take, until Settle. If that does not fit, it
// refuses the command and raises the alarm.
func (q *Quota) Admit(ctx context.Context, body proto.Message) (int64, error) {
	needed := cost(body, func(key []byte) int64 { return q.valueBytes(ctx, key) })
	if needed == 0 || q.reserve(needed) {
		return needed, nil
	}
	// What is under way may take less than it has set aside, so near the quota commands take turns.
	for ; q.fits(needed); time.Sleep(settlePause) {
		if err := ctx.Err(); err != nil || q.reserve(needed) {
			return needed, err
		}
	}
	// Another member may have answered a compaction that this one has yet to apply.
	if err := q.Log.Barrier(ctx); err != nil {
		return 0, err
	}
	if q.fits(needed) {
		return q.Admit(ctx, body)
	}
	if !q.Alarms.Has(q.Self, pb.AlarmType_NOSPACE) {
		err := Raise(ctx, q.Log, q.Self, pb.AlarmType_NOSPACE)
		q.Logger.Warn("the quota is reached; raising the NOSPACE alarm", zap.Int64("quota-bytes", q.Bytes), zap.Error(err))
	}
	return 0, rpctypes.ErrGRPCNoSpace
}

// Settle gives back what Admit set aside.
func (q *Quota) Settle(bytes int64) { q.reserved.Add(-bytes) }

// reserve counts a command first and then reads the store, which shows each that has settled.
func (q *Quota) reserve(needed int64) bool {
	if q.fits(q.reserved.Add(needed)) {
		return true
	}
	q.Settle(needed)
	return false
}

func (q *Quota) fits(needed int64) bool { return q.Store.Stats().ContentBytes+needed < q.Bytes }

// valueBytes is 0 for a key that cannot be read, since its put will fail.
func (q *Quota) valueBytes(ctx context.Context, key []byte) int64 {
	found, err := q.Store.Range(ctx, &pb.RangeRequest{Key: key})
	if err != nil || len(found.Kvs) == 0 {
		return 0
	}
	return int64(len(found.Kvs[0].Value))
}

// cost is the most space that a command can take. kept gives the size of a value that a put writes again.
func cost(body proto.Message, kept func(key []byte) int64) int64 {
	switch r := body.(type) {
	case *pb.PutRequest:
		if r.IgnoreValue {
			return keyCost + int64(len(r.Key)) + kept(r.Key)
		}
		return keyCost + int64(len(r.Key)+len(r.Value))
	case *pb.TxnRequest:
		return max(branchCost(r.Success, kept), branchCost(r.Failure, kept))
	case *pb.LeaseGrantRequest:
		return leaseCost
	default:
		return 0
	}
}

func branchCost(ops []*pb.RequestOp, kept func(key []byte) int64) (sum int64) {
	for _, op := range ops {
		if put := op.GetRequestPut(); put != nil {
			sum += cost(put, kept)
		} else if txn := op.GetRequestTxn(); txn != nil {
			sum += cost(txn, kept)
		}
	}
	return sum
}

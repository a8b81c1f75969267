package alarm

import (
	"context"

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

// Quota bounds the store's content. Writes that are under way at once may pass it together.
type Quota struct {
	Bytes  int64
	Self   consensus.MemberID
	Store  *mvcc.Store
	Alarms *State
	Log    replica.Log
	Logger *zap.Logger
}

// Admit refuses a command that would not fit, and raises the alarm.
func (q *Quota) Admit(ctx context.Context, body proto.Message) error {
	needed := cost(body)
	if q.fits(needed) {
		return nil
	}
	// Another member may have answered a compaction that this one has yet to apply.
	if err := q.Log.Barrier(ctx); err != nil || q.fits(needed) {
		return err
	}
	if !q.Alarms.Has(q.Self, pb.AlarmType_NOSPACE) {
		err := Raise(ctx, q.Log, q.Self, pb.AlarmType_NOSPACE)
		q.Logger.Warn("the quota is reached; raising the NOSPACE alarm", zap.Int64("quota-bytes", q.Bytes), zap.Error(err))
	}
	return rpctypes.ErrGRPCNoSpace
}

func (q *Quota) fits(needed int64) bool {
	return needed == 0 || q.Store.Stats().ContentBytes+needed < q.Bytes
}

// cost is the most space that a command can take.
func cost(body proto.Message) int64 {
	switch r := body.(type) {
	case *pb.PutRequest:
		return keyCost + int64(len(r.Key)+len(r.Value))
	case *pb.TxnRequest:
		return max(branchCost(r.Success), branchCost(r.Failure))
	case *pb.LeaseGrantRequest:
		return leaseCost
	default:
		return 0
	}
}

func branchCost(ops []*pb.RequestOp) (sum int64) {
	for _, op := range ops {
		if put := op.GetRequestPut(); put != nil {
			sum += cost(put)
		} else if txn := op.GetRequestTxn(); txn != nil {
			sum += cost(txn)
		}
	}
	return sum
}

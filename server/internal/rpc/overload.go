package rpc

import (
	"math"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/proto/v3electionpb"
	"github.com/quorate-db/quorate/proto/v3lockpb"
	"github.com/quorate-db/quorate/server/internal/memory"
)

// Limits says when a gate turns calls away. Those that ask how the member is doing always pass.
type Limits struct {
	// Calls bounds the open calls and streams, and EarlyBytes the requests that wait for Open.
	Calls, EarlyBytes int64
	Pressure          func() memory.Pressure
}

var noLimits = Limits{Calls: math.MaxInt64, EarlyBytes: math.MaxInt64, Pressure: func() memory.Pressure { return memory.Ample }}

// Limit is called before the first call comes.
func (g *Gate) Limit(limits Limits) { g.limits = limits }

// enter counts a call. Whatever it returns, leave follows.
func (g *Gate) enter(method string, request any) error {
	if g.calls.Add(1) > g.limits.Calls && !isProbe(method) {
		return rpctypes.ErrGRPCRequestTooManyRequests
	}
	if pressure := g.limits.Pressure(); pressure != memory.Ample && refusedAt(pressure, method, request) {
		return rpctypes.ErrGRPCRequestTooManyRequests
	}
	return nil
}

// refusedAt spares all that frees memory, keeps leases alive, or lets an operator look and act.
func refusedAt(pressure memory.Pressure, method string, request any) bool {
	switch method {
	case pb.KV_Put_FullMethodName, pb.Lease_LeaseGrant_FullMethodName, v3lockpb.Lock_Lock_FullMethodName,
		v3electionpb.Election_Campaign_FullMethodName, v3electionpb.Election_Proclaim_FullMethodName:
		return true
	case pb.KV_Txn_FullMethodName:
		txn, _ := request.(*pb.TxnRequest)
		if anyOp(txn, func(op *pb.RequestOp) bool { return op.GetRequestPut() != nil && !marksCompaction(op.GetRequestPut()) }) {
			return true
		}
		return pressure == memory.Exhausted && !anyOp(txn, func(op *pb.RequestOp) bool { return op.GetRequestDeleteRange() != nil || op.GetRequestPut() != nil })
	case pb.KV_Range_FullMethodName, pb.KV_RangeStream_FullMethodName, pb.Watch_Watch_FullMethodName,
		pb.Lease_LeaseLeases_FullMethodName, v3electionpb.Election_Observe_FullMethodName:
		return pressure == memory.Exhausted
	default:
		return false
	}
}

// marksCompaction knows the put without which a Kubernetes API server does not compact.
func marksCompaction(put *pb.PutRequest) bool { return string(put.Key) == "compact_rev_key" }

func anyOp(txn *pb.TxnRequest, is func(*pb.RequestOp) bool) bool {
	within := func(op *pb.RequestOp) bool {
		return is(op) || op.GetRequestTxn() != nil && anyOp(op.GetRequestTxn(), is)
	}
	return slices.ContainsFunc(txn.GetSuccess(), within) || slices.ContainsFunc(txn.GetFailure(), within)
}

func (g *Gate) leave() { g.calls.Add(-1) }

// enterEarly counts a request that waits for Open. Whatever it returns, leave follows.
func (g *Gate) enterEarly(request any) (leave func(), err error) {
	message, _ := request.(proto.Message)
	size := int64(proto.Size(message))
	if g.earlyBytes.Add(size) > g.limits.EarlyBytes {
		err = rpctypes.ErrGRPCRequestTooManyRequests
	}
	return func() { g.earlyBytes.Add(-size) }, err
}

package rpc

import (
	"context"
	"errors"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/server/internal/memory"
)

func TestRequestsThatWaitForTheStartAreBoundedInBytes(t *testing.T) {
	onBench(t, func(b *bench) {
		b.limits.EarlyBytes = 3000
		large := &pb.PutRequest{Value: make([]byte, 2000)}
		put := func() <-chan error {
			return start(func() error {
				_, err := b.unary(b.t.Context(), large, &grpc.UnaryServerInfo{}, func(context.Context, any) (any, error) { return nil, nil })
				return err
			})
		}
		first := put()
		if err := <-put(); !errors.Is(err, rpctypes.ErrGRPCRequestTooManyRequests) {
			b.t.Errorf("the second got %v", err)
		}
		b.Open()
		if err := <-first; err != nil || b.earlyBytes.Load() != 0 || b.calls.Load() != 0 {
			b.t.Errorf("the first got %v, and %d bytes of %d calls are still counted", err, b.earlyBytes.Load(), b.calls.Load())
		}
	})
}

func TestPressureSparesWhatFreesMemoryOrKeepsLeases(t *testing.T) {
	const never = memory.Exhausted + 1
	put := func(key string) *pb.RequestOp {
		return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: []byte(key)}}}
	}
	txn := func(op *pb.RequestOp) *pb.TxnRequest { return &pb.TxnRequest{Failure: []*pb.RequestOp{op}} }
	onBench(t, func(b *bench) {
		b.Open()
		for i, c := range []struct {
			method      string
			request     *pb.TxnRequest
			refusedFrom memory.Pressure
		}{
			{pb.KV_Put_FullMethodName, nil, memory.Short},
			{pb.Lease_LeaseGrant_FullMethodName, nil, memory.Short},
			{pb.KV_Txn_FullMethodName, txn(&pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: txn(put("k"))}}), memory.Short},
			{pb.KV_Txn_FullMethodName, txn(&pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: &pb.RangeRequest{}}}), memory.Exhausted},
			{pb.KV_Range_FullMethodName, nil, memory.Exhausted},
			{pb.KV_Txn_FullMethodName, txn(&pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: &pb.DeleteRangeRequest{}}}), never},
			{pb.KV_Txn_FullMethodName, txn(put("compact_rev_key")), never},
			{pb.KV_DeleteRange_FullMethodName, nil, never},
			{pb.KV_Compact_FullMethodName, nil, never},
			{pb.Lease_LeaseKeepAlive_FullMethodName, nil, never},
			{pb.Maintenance_Status_FullMethodName, nil, never},
		} {
			for pressure := range never {
				b.limits.Pressure = func() memory.Pressure { return pressure }
				_, err := b.unary(b.t.Context(), c.request, &grpc.UnaryServerInfo{FullMethod: c.method}, func(context.Context, any) (any, error) { return nil, nil })
				if errors.Is(err, rpctypes.ErrGRPCRequestTooManyRequests) != (pressure >= c.refusedFrom) {
					b.t.Errorf("case %d, %s, got %v at pressure %d", i, c.method, err, pressure)
				}
			}
		}
	})
}

package kv

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/server/internal/budget"
)

// Register is pb.RegisterKVServer, but a large answer keeps its claim until the client has read
// it. Through the methods of pb.KVServer, a claim ends with the call.
func (s *Service) Register(to grpc.ServiceRegistrar) {
	budget.Register(to, pb.KV_ServiceDesc, s, map[string]grpc.MethodHandler{
		"Range":       budget.Handler(pb.KV_Range_FullMethodName, s.serveRange),
		"DeleteRange": budget.Handler(pb.KV_DeleteRange_FullMethodName, s.serveDeleteRange),
		"Txn":         budget.Handler(pb.KV_Txn_FullMethodName, s.serveTxn),
	})
}

// Range implements pb.KVServer.
func (s *Service) Range(ctx context.Context, r *pb.RangeRequest) (*pb.RangeResponse, error) {
	return budget.Released(s.serveRange(ctx, r))
}

// DeleteRange implements pb.KVServer.
func (s *Service) DeleteRange(ctx context.Context, r *pb.DeleteRangeRequest) (*pb.DeleteRangeResponse, error) {
	return budget.Released(s.serveDeleteRange(ctx, r))
}

// Txn implements pb.KVServer.
func (s *Service) Txn(ctx context.Context, r *pb.TxnRequest) (*pb.TxnResponse, error) {
	return budget.Released(s.serveTxn(ctx, r))
}

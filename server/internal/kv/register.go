package kv

import (
	"context"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/server/internal/budget"
)

// Register is pb.RegisterKVServer, but a large answer keeps its claim until the client has read
// it. Through the methods of pb.KVServer, a claim ends with the call.
func (s *Service) Register(to grpc.ServiceRegistrar) {
	handlers := map[string]grpc.MethodHandler{
		"Range":       claiming(pb.KV_Range_FullMethodName, s.serveRange),
		"DeleteRange": claiming(pb.KV_DeleteRange_FullMethodName, s.serveDeleteRange),
		"Txn":         claiming(pb.KV_Txn_FullMethodName, s.serveTxn),
	}
	desc := pb.KV_ServiceDesc
	desc.Methods = slices.Clone(desc.Methods)
	for i, method := range desc.Methods {
		if handler := handlers[method.MethodName]; handler != nil {
			desc.Methods[i].Handler = handler
		}
	}
	to.RegisterService(&desc, s)
}

// claiming makes a handler of a method that may return a claim, even beside an error.
func claiming[In any, Out proto.Message](name string, serve func(context.Context, *In) (Out, *budget.Claim, error)) grpc.MethodHandler {
	info := &grpc.UnaryServerInfo{FullMethod: name}
	answer := func(ctx context.Context, request any) (any, error) {
		response, claim, err := serve(ctx, request.(*In))
		if err != nil {
			claim.Release()
			return nil, err
		}
		return claim.Last(response), nil
	}
	return func(_ any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
		request := new(In)
		if err := decode(request); err != nil {
			return nil, err
		}
		if intercept == nil {
			return answer(ctx, request)
		}
		return intercept(ctx, request, info, answer)
	}
}

// Range implements pb.KVServer.
func (s *Service) Range(ctx context.Context, r *pb.RangeRequest) (*pb.RangeResponse, error) {
	return released(s.serveRange(ctx, r))
}

// DeleteRange implements pb.KVServer.
func (s *Service) DeleteRange(ctx context.Context, r *pb.DeleteRangeRequest) (*pb.DeleteRangeResponse, error) {
	return released(s.serveDeleteRange(ctx, r))
}

// Txn implements pb.KVServer.
func (s *Service) Txn(ctx context.Context, r *pb.TxnRequest) (*pb.TxnResponse, error) {
	return released(s.serveTxn(ctx, r))
}

func released[R any](response R, claim *budget.Claim, err error) (R, error) {
	claim.Release()
	return response, err
}

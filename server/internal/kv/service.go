package kv

import (
	"cmp"
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// Guard refuses the reads that a caller may not make. Writes are judged when they are applied.
type Guard interface {
	Admit(ctx context.Context, request proto.Message, serializable bool) (auth.Pass, error)
}

// Service implements etcd's KV service.
type Service struct {
	pb.UnimplementedKVServer
	Log             replica.Log
	Guard           Guard
	Store           *mvcc.Store
	MaxRequestBytes int
	MaxTxnOps       int
}

// Range implements pb.KVServer.
func (s *Service) Range(ctx context.Context, r *pb.RangeRequest) (*pb.RangeResponse, error) {
	if err := checkRange(r); err != nil {
		return nil, err
	}
	pass, err := s.admit(ctx, r, r.Serializable)
	if err != nil {
		return nil, err
	}
	response, err := s.Store.Range(ctx, r)
	if err := cmp.Or(pass.Confirm(ctx), err); err != nil {
		return nil, err
	}
	s.Log.Stamp(response.Header)
	return response, nil
}

// RangeStream implements pb.KVServer.
func (s *Service) RangeStream(r *pb.RangeRequest, stream pb.KV_RangeStreamServer) error {
	if err := checkRangeStream(r); err != nil {
		return err
	}
	pass, err := s.admit(stream.Context(), r, r.Serializable)
	if err != nil {
		return err
	}
	return s.Store.RangeStream(stream.Context(), r, s.MaxRequestBytes, func(chunk *pb.RangeResponse) error {
		if err := pass.Confirm(stream.Context()); err != nil {
			return err
		}
		if chunk.Header != nil {
			s.Log.Stamp(chunk.Header)
		}
		return stream.Send(&pb.RangeStreamResponse{RangeResponse: chunk})
	})
}

// Put implements pb.KVServer.
func (s *Service) Put(ctx context.Context, r *pb.PutRequest) (*pb.PutResponse, error) {
	if err := checkPut(r); err != nil {
		return nil, err
	}
	return write[*pb.PutResponse](ctx, s, commandpb.Kind_KIND_PUT, r)
}

// DeleteRange implements pb.KVServer.
func (s *Service) DeleteRange(ctx context.Context, r *pb.DeleteRangeRequest) (*pb.DeleteRangeResponse, error) {
	if err := checkDeleteRange(r); err != nil {
		return nil, err
	}
	return write[*pb.DeleteRangeResponse](ctx, s, commandpb.Kind_KIND_DELETE_RANGE, r)
}

// Txn implements pb.KVServer.
func (s *Service) Txn(ctx context.Context, r *pb.TxnRequest) (*pb.TxnResponse, error) {
	if err := checkTxn(r, s.MaxTxnOps); err != nil {
		return nil, err
	}
	readOnly, serializable := classify(r)
	if !readOnly {
		return write[*pb.TxnResponse](ctx, s, commandpb.Kind_KIND_TXN, r)
	}
	pass, err := s.admit(ctx, r, serializable)
	if err != nil {
		return nil, err
	}
	response, err := s.Store.ReadTxn(ctx, r)
	if err := cmp.Or(pass.Confirm(ctx), err); err != nil {
		return nil, err
	}
	s.Log.Stamp(response.Header)
	return response, nil
}

// Compact implements pb.KVServer.
func (s *Service) Compact(ctx context.Context, r *pb.CompactionRequest) (*pb.CompactionResponse, error) {
	response, err := write[*pb.CompactionResponse](ctx, s, commandpb.Kind_KIND_COMPACT, r)
	if err != nil {
		return nil, err
	}
	if r.Physical {
		if err := s.Store.WaitCompacted(ctx, mvcc.Revision(r.Revision)); err != nil {
			return nil, err
		}
	}
	return response, nil
}

// admit catches up as far as a read asks, and then has it judged.
func (s *Service) admit(ctx context.Context, r proto.Message, serializable bool) (auth.Pass, error) {
	if !serializable {
		if err := s.Log.Barrier(ctx); err != nil {
			return auth.Pass{}, err
		}
	}
	return s.Guard.Admit(ctx, r, serializable)
}

func write[R proto.Message](ctx context.Context, s *Service, kind commandpb.Kind, r proto.Message) (R, error) {
	if err := checkSize(r, s.MaxRequestBytes); err != nil {
		var none R
		return none, err
	}
	return replica.Ask[R](ctx, s.Log, kind, r)
}

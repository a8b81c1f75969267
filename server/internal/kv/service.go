package kv

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// Service implements etcd's KV service.
type Service struct {
	pb.UnimplementedKVServer
	Log             replica.Log
	Store           *mvcc.Store
	MaxRequestBytes int
	MaxTxnOps       int
}

// Range implements pb.KVServer.
func (s *Service) Range(ctx context.Context, r *pb.RangeRequest) (*pb.RangeResponse, error) {
	if err := checkRange(r); err != nil {
		return nil, err
	}
	if err := s.catchUp(ctx, r.Serializable); err != nil {
		return nil, err
	}
	response, err := s.Store.Range(ctx, r)
	if err != nil {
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
	if err := s.catchUp(stream.Context(), r.Serializable); err != nil {
		return err
	}
	return s.Store.RangeStream(stream.Context(), r, s.MaxRequestBytes, func(chunk *pb.RangeResponse) error {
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
	if err := s.catchUp(ctx, serializable); err != nil {
		return nil, err
	}
	response, err := s.Store.ReadTxn(ctx, r)
	if err != nil {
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

func (s *Service) catchUp(ctx context.Context, serializable bool) error {
	if serializable {
		return nil
	}
	return s.Log.Barrier(ctx)
}

func write[R proto.Message](ctx context.Context, s *Service, kind commandpb.Kind, r proto.Message) (R, error) {
	if err := checkSize(r, s.MaxRequestBytes); err != nil {
		var none R
		return none, err
	}
	return replica.Ask[R](ctx, s.Log, kind, r)
}

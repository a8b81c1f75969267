package kv

import (
	"cmp"
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth"
	"github.com/quorate-db/quorate/server/internal/budget"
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
	Answers         *budget.Answers
	MaxRequestBytes int
	MaxTxnOps       int
}

func (s *Service) serveRange(ctx context.Context, r *pb.RangeRequest) (response *pb.RangeResponse, claim *budget.Claim, err error) {
	if err := checkRange(r); err != nil {
		return nil, nil, err
	}
	pass, err := s.admit(ctx, r, r.Serializable)
	if err != nil {
		return nil, nil, err
	}
	if err = mvcc.ErrNoRoom; len(r.RangeEnd) == 0 {
		response, err = s.Store.RangeWithin(ctx, r, budget.Small)
	}
	if errors.Is(err, mvcc.ErrNoRoom) {
		response, claim, err = readWithin(ctx, s, rangeOp(r), func(room mvcc.Room) (*pb.RangeResponse, error) { return s.Store.RangeWithin(ctx, r, room) })
	}
	if err := cmp.Or(pass.Confirm(ctx), err); err != nil {
		return nil, claim, err
	}
	s.Log.Stamp(response.Header)
	return response, claim, nil
}

// Put implements pb.KVServer.
func (s *Service) Put(ctx context.Context, r *pb.PutRequest) (*pb.PutResponse, error) {
	if err := checkPut(r); err != nil {
		return nil, err
	}
	return write[*pb.PutResponse](ctx, s, commandpb.Kind_KIND_PUT, r)
}

func (s *Service) serveDeleteRange(ctx context.Context, r *pb.DeleteRangeRequest) (response *pb.DeleteRangeResponse, claim *budget.Claim, err error) {
	if err = checkDeleteRange(r); err == nil && r.PrevKv && len(r.RangeEnd) > 0 {
		claim, err = s.roomForWrite(ctx, deleteOp(r))
	}
	if err == nil {
		response, err = write[*pb.DeleteRangeResponse](ctx, s, commandpb.Kind_KIND_DELETE_RANGE, r)
	}
	return response, claim, err
}

func (s *Service) serveTxn(ctx context.Context, r *pb.TxnRequest) (response *pb.TxnResponse, claim *budget.Claim, err error) {
	if err := checkTxn(r, s.MaxTxnOps); err != nil {
		return nil, nil, err
	}
	if readOnly, serializable := classify(r); readOnly {
		return s.readTxn(ctx, r, serializable)
	}
	if keysReturned(r) > fewKeys {
		claim, err = s.roomForWrite(ctx, txnOp(r))
	}
	if err == nil {
		response, err = write[*pb.TxnResponse](ctx, s, commandpb.Kind_KIND_TXN, r)
	}
	return response, claim, err
}

func (s *Service) readTxn(ctx context.Context, r *pb.TxnRequest, serializable bool) (*pb.TxnResponse, *budget.Claim, error) {
	pass, err := s.admit(ctx, r, serializable)
	if err != nil {
		return nil, nil, err
	}
	response, claim, err := readWithin(ctx, s, txnOp(r), func(room mvcc.Room) (*pb.TxnResponse, error) { return s.Store.ReadTxnWithin(ctx, r, room) })
	if err := cmp.Or(pass.Confirm(ctx), err); err != nil {
		return nil, claim, err
	}
	s.Log.Stamp(response.Header)
	return response, claim, nil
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

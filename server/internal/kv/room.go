package kv

import (
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/budget"
)

// fewKeys is how many single keys a write may return without being weighed first.
const fewKeys = 4

// readWithin runs a read that is too large for budget.Small, or may be. If there is no room, it
// waits its turn with nothing held, and then reads afresh.
func readWithin[R any](ctx context.Context, s *Service, op *pb.RequestOp, read func(mvcc.Room) (R, error)) (R, *budget.Claim, error) {
	claim := s.Answers.Claim(ctx)
	for {
		response, err := read(claim)
		if !errors.Is(err, mvcc.ErrNoRoom) {
			return response, claim, err
		}
		if err := s.await(ctx, claim, op); err != nil {
			return response, claim, err
		}
	}
}

func (s *Service) await(ctx context.Context, claim *budget.Claim, op *pb.RequestOp) error {
	weight, err := s.Store.Weigh(ctx, op, s.Answers.Largest())
	if err != nil {
		return err
	}
	return claim.Await(weight)
}

// roomForWrite waits for room before a write is ordered, since the applier can wait for nobody.
// A write that its caller may not make gets to search no keys and to hold up nobody. It is the
// applier that refuses it, as this member may not yet know of a permission.
func (s *Service) roomForWrite(ctx context.Context, op *pb.RequestOp) (*budget.Claim, error) {
	if !s.mayMake(ctx, op) {
		return nil, nil
	}
	claim := s.Answers.Claim(ctx)
	return claim, s.await(ctx, claim, op)
}

func (s *Service) mayMake(ctx context.Context, op *pb.RequestOp) bool {
	_, err := s.Guard.Admit(ctx, &pb.TxnRequest{Success: []*pb.RequestOp{op}}, false)
	return err == nil
}

// keysReturned counts the keys in a transaction's longer answer. A range of keys is more than fewKeys.
func keysReturned(r *pb.TxnRequest) (most int) {
	for _, branch := range branches(r) {
		keys := 0
		for _, op := range branch {
			read, del := op.GetRequestRange(), op.GetRequestDeleteRange()
			switch {
			case len(read.GetRangeEnd()) > 0, del.GetPrevKv() && len(del.RangeEnd) > 0:
				return fewKeys + 1
			case read != nil, del.GetPrevKv(), op.GetRequestPut().GetPrevKv():
				keys++
			case op.GetRequestTxn() != nil:
				keys += keysReturned(op.GetRequestTxn())
			}
		}
		most = max(most, keys)
	}
	return most
}

func rangeOp(r *pb.RangeRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: r}}
}

func deleteOp(r *pb.DeleteRangeRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: r}}
}

func txnOp(r *pb.TxnRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: r}}
}

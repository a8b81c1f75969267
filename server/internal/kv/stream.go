package kv

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/server/internal/budget"
)

// chunkFactor is about what a chunk weighs for each byte of its keys and values.
const chunkFactor = 3

// RangeStream implements pb.KVServer.
func (s *Service) RangeStream(r *pb.RangeRequest, stream pb.KV_RangeStreamServer) error {
	if err := checkRangeStream(r); err != nil {
		return err
	}
	ctx := stream.Context()
	pass, err := s.admit(ctx, r, r.Serializable)
	if err != nil {
		return err
	}
	claim := s.Answers.Claim(ctx)
	defer func() { claim.Release() }()
	chunkWeight, err := s.awaitFirstChunk(ctx, claim, r)
	if err != nil {
		return err
	}
	return s.Store.RangeStream(ctx, r, s.MaxRequestBytes, func(chunk *pb.RangeResponse) error {
		if err := pass.Confirm(ctx); err != nil {
			return err
		}
		last := chunk.Header != nil
		if last {
			s.Log.Stamp(chunk.Header)
		}
		if claim.Empty() {
			return stream.Send(&pb.RangeStreamResponse{RangeResponse: chunk})
		}
		data, err := proto.Marshal(&pb.RangeStreamResponse{RangeResponse: chunk})
		if err != nil {
			return err
		}
		if err := stream.SendMsg(claim.Part([][]byte{data})); err != nil || last || chunkWeight == 0 {
			return err
		}
		claim.Release()
		claim = s.Answers.Claim(ctx)
		return claim.AwaitAny(chunkWeight)
	})
}

// awaitFirstChunk returns the room that each later chunk needs, which is none if all are read with the first.
func (s *Service) awaitFirstChunk(ctx context.Context, claim *budget.Claim, r *pb.RangeRequest) (int64, error) {
	if r.SortTarget != pb.RangeRequest_KEY {
		return 0, s.await(ctx, claim, rangeOp(r))
	}
	chunkWeight := chunkFactor * int64(s.MaxRequestBytes)
	weight, err := s.Store.Weigh(ctx, rangeOp(r), chunkWeight)
	if err != nil || budget.Small.Fits(weight) {
		return 0, err
	}
	weight = min(weight, chunkWeight)
	return weight, claim.AwaitAny(weight)
}

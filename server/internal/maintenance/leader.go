package maintenance

import (
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/consensus"
)

// errNoTransfer is etcd's error, which its api module lacks.
var errNoTransfer = status.Error(codes.Unknown, "etcdserver: request timed out, leader transfer took too long")

// MoveLeader implements pb.MaintenanceServer.
func (s *Service) MoveLeader(ctx context.Context, r *pb.MoveLeaderRequest) (*pb.MoveLeaderResponse, error) {
	known := s.Log.Status()
	if known.Leader != s.Log.ID() {
		return nil, rpctypes.ErrGRPCNotLeader
	}
	target, listed := known.Membership.Peer(consensus.MemberID(r.TargetID))
	if !listed || target.Learner {
		return nil, rpctypes.ErrGRPCBadLeaderTransferee
	}
	switch err := s.Log.HandOver(ctx, target.ID); {
	case errors.Is(err, consensus.ErrNoSuccessor), errors.Is(err, rpctypes.ErrGRPCTimeout):
		return nil, errNoTransfer
	case err != nil:
		return nil, err
	}
	return &pb.MoveLeaderResponse{}, nil
}

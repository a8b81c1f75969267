package cluster

import (
	"cmp"
	"context"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// Log is what the service needs of the log.
type Log interface {
	replica.Log
	Status() consensus.Status
}

// Service implements etcd's Cluster service.
type Service struct {
	pb.UnimplementedClusterServer
	Log      Log
	Profiles *Profiles
}

// MemberList implements pb.ClusterServer.
func (s *Service) MemberList(ctx context.Context, r *pb.MemberListRequest) (*pb.MemberListResponse, error) {
	if r.Linearizable {
		if err := s.Log.Barrier(ctx); err != nil {
			return nil, err
		}
	}
	return &pb.MemberListResponse{Header: s.header(), Members: s.members()}, nil
}

// header has no revision, like all of etcd's in this service.
func (s *Service) header() *pb.ResponseHeader {
	h := s.Log.Stamp(&pb.ResponseHeader{})
	h.Revision = 0
	return h
}

func (s *Service) members() []*pb.Member {
	var members []*pb.Member
	for _, peer := range s.Log.Status().Membership.Peers {
		profile := s.Profiles.Of(peer.ID)
		members = append(members, &pb.Member{
			ID:         uint64(peer.ID),
			Name:       profile.GetName(),
			PeerURLs:   peer.URLs,
			ClientURLs: profile.GetClientUrls(),
			IsLearner:  peer.Learner,
		})
	}
	slices.SortFunc(members, func(a, b *pb.Member) int { return cmp.Compare(a.ID, b.ID) })
	return members
}

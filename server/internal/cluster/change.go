package cluster

import (
	"context"
	"errors"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// MemberAdd implements pb.ClusterServer.
func (s *Service) MemberAdd(ctx context.Context, r *pb.MemberAddRequest) (*pb.MemberAddResponse, error) {
	urls, err := checkURLs(r.PeerURLs)
	if err != nil {
		return nil, err
	}
	peer := consensus.Peer{URLs: urls, Learner: r.IsLearner}
	members, err := s.change(ctx, func(v view) ([]consensus.Peer, error) {
		peer.ID = v.unusedID()
		return v.add(peer)
	})
	if err != nil {
		return nil, err
	}
	return &pb.MemberAddResponse{Header: s.header(), Member: s.member(peer), Members: members}, nil
}

// MemberRemove implements pb.ClusterServer.
func (s *Service) MemberRemove(ctx context.Context, r *pb.MemberRemoveRequest) (*pb.MemberRemoveResponse, error) {
	members, err := s.change(ctx, func(v view) ([]consensus.Peer, error) { return v.remove(consensus.MemberID(r.ID)) })
	if err != nil {
		return nil, err
	}
	return &pb.MemberRemoveResponse{Header: s.header(), Members: members}, nil
}

// MemberUpdate implements pb.ClusterServer.
func (s *Service) MemberUpdate(ctx context.Context, r *pb.MemberUpdateRequest) (*pb.MemberUpdateResponse, error) {
	urls, err := checkURLs(r.PeerURLs)
	if err != nil {
		return nil, err
	}
	members, err := s.change(ctx, func(v view) ([]consensus.Peer, error) { return v.update(consensus.MemberID(r.ID), urls) })
	if err != nil {
		return nil, err
	}
	return &pb.MemberUpdateResponse{Header: s.header(), Members: members}, nil
}

// MemberPromote implements pb.ClusterServer.
func (s *Service) MemberPromote(ctx context.Context, r *pb.MemberPromoteRequest) (*pb.MemberPromoteResponse, error) {
	learner := consensus.MemberID(r.ID)
	members, err := s.change(ctx, func(v view) ([]consensus.Peer, error) {
		peers, err := v.promote(learner)
		if err != nil {
			return nil, err
		}
		return peers, s.awaitApplied(ctx, learner, v.Applied)
	})
	if s.Promoted != nil {
		s.Promoted(err)
	}
	if err != nil {
		return nil, err
	}
	return &pb.MemberPromoteResponse{Header: s.header(), Members: members}, nil
}

// awaitApplied refuses a learner whose heartbeats do not show a slot within MaxLag.
func (s *Service) awaitApplied(ctx context.Context, learner consensus.MemberID, slot consensus.Slot) error {
	for began := time.Now(); ; {
		if p := s.view().peer(learner); p.Connected && p.Applied >= slot {
			return nil
		}
		if time.Since(began) > s.MaxLag {
			return rpctypes.ErrGRPCLearnerNotReady
		}
		select {
		case <-time.After(s.MaxLag / 50):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// change ends the epoch with the peers that plan returns, and lists them. If another change
// comes first, plan judges again.
func (s *Service) change(ctx context.Context, plan func(view) ([]consensus.Peer, error)) ([]*pb.Member, error) {
	// Without a quorum the barrier would time out, and a refusal says more.
	if v := s.view(); v.Strict && v.Leader == 0 && !v.reachesQuorum() {
		if _, err := plan(v); err != nil {
			return nil, err
		}
	}
	for {
		if err := s.Log.Barrier(ctx); err != nil {
			return nil, err
		}
		if err := s.Permit(ctx); err != nil {
			return nil, err
		}
		v := s.view()
		peers, err := plan(v)
		if err != nil {
			return nil, err
		}
		next := v.next(peers)
		if err := s.reconfigure(ctx, next); errors.Is(err, consensus.ErrStale) {
			continue
		} else if err != nil {
			return nil, err
		}
		s.Logger.Info("changed the membership", zap.Uint64("epoch", uint64(next.Epoch)),
			zap.Stringers("voters", next.Voters()), zap.Int("learners", len(peers)-len(next.Voters())))
		return s.members(peers), nil
	}
}

func (s *Service) reconfigure(ctx context.Context, next consensus.Membership) error {
	return s.Log.Reconfigure(ctx, next, commandpb.Kind_KIND_MEMBER_CHANGE, changeTo(next))
}

// StopCommand is a consensus.Config.StopCommand.
func StopCommand(next consensus.Membership) ([]byte, error) {
	return machine.Encode(commandpb.Kind_KIND_MEMBER_CHANGE, nil, changeTo(next))
}

func changeTo(next consensus.Membership) *commandpb.MemberChange {
	command := &commandpb.MemberChange{}
	for _, peer := range next.Peers {
		command.Members = append(command.Members, uint64(peer.ID))
	}
	return command
}

func (s *Service) view() view {
	return view{s.Rules, s.Log.Status(), s.Log.ID(), func(id consensus.MemberID) bool { return s.Profiles.Of(id) != nil }}
}

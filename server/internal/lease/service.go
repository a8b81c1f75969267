package lease

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// maxTTL is etcd's longest lease, in seconds.
const maxTTL = 9_000_000_000

// Log is what the service needs of the log.
type Log interface {
	replica.Log
	Leadership() consensus.Leadership
}

// Guard refuses an answer that would tell a caller of keys which it may not read.
type Guard interface {
	Disclose(ctx context.Context, response proto.Message) error
}

// Service implements etcd's Lease service.
type Service struct {
	pb.UnimplementedLeaseServer
	Log   Log
	Guard Guard
	State *State
	Store *mvcc.Store
	// MinTTL is what a shorter TTL is raised to, in seconds.
	MinTTL int64
}

// LeaseGrant implements pb.LeaseServer.
func (s *Service) LeaseGrant(ctx context.Context, r *pb.LeaseGrantRequest) (*pb.LeaseGrantResponse, error) {
	if r.TTL > maxTTL {
		return nil, rpctypes.ErrGRPCLeaseTTLTooLarge
	}
	grant := &pb.LeaseGrantRequest{ID: r.ID, TTL: max(r.TTL, s.MinTTL)}
	for grant.ID == 0 {
		grant.ID = rand.Int64()
	}
	return replica.Ask[*pb.LeaseGrantResponse](ctx, s.Log, commandpb.Kind_KIND_LEASE_GRANT, grant)
}

// LeaseRevoke implements pb.LeaseServer.
func (s *Service) LeaseRevoke(ctx context.Context, r *pb.LeaseRevokeRequest) (*pb.LeaseRevokeResponse, error) {
	return replica.Ask[*pb.LeaseRevokeResponse](ctx, s.Log, commandpb.Kind_KIND_LEASE_REVOKE, r)
}

// LeaseTimeToLive implements pb.LeaseServer.
func (s *Service) LeaseTimeToLive(ctx context.Context, r *pb.LeaseTimeToLiveRequest) (*pb.LeaseTimeToLiveResponse, error) {
	if err := s.Log.Barrier(ctx); err != nil {
		return nil, s.blameLeader(err)
	}
	id := mvcc.LeaseID(r.ID)
	response := &pb.LeaseTimeToLiveResponse{Header: s.Log.Stamp(&pb.ResponseHeader{}), ID: r.ID, TTL: -1}
	// The keys are read first: a revocation in between must not show a live lease without them.
	var keys [][]byte
	if r.Keys {
		keys = s.Store.LeaseKeys(id)
	}
	s.State.with(func(t *table, now time.Time) {
		if l := t.leases[id]; l != nil {
			response.TTL, response.GrantedTTL, response.Keys = t.remaining(l, now), l.ttl, keys
		}
	})
	if err := s.Guard.Disclose(ctx, response); err != nil {
		return nil, err
	}
	return response, nil
}

// LeaseLeases implements pb.LeaseServer. As in etcd, the lease that runs out first comes first.
func (s *Service) LeaseLeases(ctx context.Context, _ *pb.LeaseLeasesRequest) (*pb.LeaseLeasesResponse, error) {
	if err := s.Log.Barrier(ctx); err != nil {
		return nil, err
	}
	response := &pb.LeaseLeasesResponse{Header: s.Log.Stamp(&pb.ResponseHeader{})}
	s.State.with(func(t *table, _ time.Time) {
		response.Leases = make([]*pb.LeaseStatus, 0, len(t.leases))
		for l := range t.byDue.Scan {
			response.Leases = append(response.Leases, &pb.LeaseStatus{ID: int64(l.id)})
		}
	})
	if err := s.Guard.Disclose(ctx, response); err != nil {
		return nil, err
	}
	return response, nil
}

// blameLeader gives etcd's error for the calls that etcd sends to its leader, when there is none.
func (s *Service) blameLeader(err error) error {
	if errors.Is(err, rpctypes.ErrGRPCTimeout) && s.Log.Leadership().Leader == 0 {
		return rpctypes.ErrGRPCNoLeader
	}
	return err
}

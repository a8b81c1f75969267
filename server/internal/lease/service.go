package lease

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/budget"
	"github.com/quorate-db/quorate/server/internal/replica"
	"github.com/quorate-db/quorate/wire"
)

// maxTTL is etcd's longest lease, in seconds.
const maxTTL = 9_000_000_000

// Log is what the service needs of the log.
type Log interface {
	replica.Log
	Leadership() consensus.Leadership
}

// Cluster is what the service needs to reach the leader.
type Cluster interface {
	Level() wire.Level
	// Current reports whether a barrier has just been passed without waiting.
	Current() bool
	// Consult has the leader's Responder answer a question.
	Consult(ctx context.Context, question []byte) ([]byte, error)
}

// Guard knows who a client is and what it may see.
type Guard interface {
	// Caller is nil while auth is off, and for a client that has not said who it is.
	Caller(ctx context.Context) (*commandpb.Caller, error)
	// Disclose refuses an answer that would tell a caller of keys which it may not read.
	Disclose(ctx context.Context, response proto.Message) error
}

// Service implements etcd's Lease service.
type Service struct {
	pb.UnimplementedLeaseServer
	Responder
	Log     Log
	Cluster Cluster
	Guard   Guard
	Store   *mvcc.Store
	Answers *budget.Answers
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

func (s *Service) timeToLive(ctx context.Context, r *pb.LeaseTimeToLiveRequest) (*pb.LeaseTimeToLiveResponse, error) {
	id := mvcc.LeaseID(r.ID)
	leaders, err := s.catchUpOn(ctx, id)
	if err != nil {
		return nil, s.blameLeader(err)
	}
	response := &pb.LeaseTimeToLiveResponse{Header: s.Log.Stamp(&pb.ResponseHeader{}), ID: r.ID, TTL: -1}
	// The keys are read first: a revocation in between must not show a live lease without them.
	var keys [][]byte
	if r.Keys {
		keys = s.Store.LeaseKeys(id)
	}
	s.State.with(func(t *table, now time.Time) {
		if l := t.leases[id]; l != nil {
			response.TTL, response.GrantedTTL, response.Keys = t.remaining(l, now), l.ttl, keys
			if t.timedElsewhere(id) && leaders != nil && leaders.Ttls[0] == l.ttl {
				response.TTL = leaders.Remaining[0]
			}
		}
	})
	if err := s.Guard.Disclose(ctx, response); err != nil {
		return nil, err
	}
	return response, nil
}

// catchUpOn passes the barrier. For a lease that only the leader times, it also returns the leader's answer.
func (s *Service) catchUpOn(ctx context.Context, id mvcc.LeaseID) (*commandpb.LeaseAnswer, error) {
	if !s.State.timedElsewhere(id) {
		if err := s.Log.Barrier(ctx); err != nil || !s.State.timedElsewhere(id) {
			return nil, err
		}
	}
	// Both go to the leader, so together they take one round trip.
	passed := make(chan error, 1)
	go func() { passed <- s.Log.Barrier(ctx) }()
	answer, err := s.consult(ctx, &commandpb.LeaseQuestion{Ids: []int64{int64(id)}})
	if err := cmp.Or(err, <-passed); err != nil {
		return nil, err
	}
	if answer.Ttls[0] == 0 {
		// The log says what has become of the lease, or a new leader is about to give it a whole TTL.
		return nil, s.Log.Barrier(ctx)
	}
	return answer, nil
}

// list has, as in etcd, the lease that runs out first come first.
func (s *Service) list(ctx context.Context) (*pb.LeaseLeasesResponse, error) {
	if err := s.Log.Barrier(ctx); err != nil {
		return nil, err
	}
	response := &pb.LeaseLeasesResponse{Header: s.Log.Stamp(&pb.ResponseHeader{})}
	type listed struct {
		id  mvcc.LeaseID
		due instant
	}
	var all []listed
	s.State.with(func(t *table, _ time.Time) {
		for _, l := range append(t.byDue.Items(), t.byQuiet.Items()...) {
			all = append(all, listed{l.id, l.due})
		}
	})
	slices.SortStableFunc(all, func(a, b listed) int { return cmp.Compare(a.due, b.due) })
	for _, l := range all {
		response.Leases = append(response.Leases, &pb.LeaseStatus{ID: int64(l.id)})
	}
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

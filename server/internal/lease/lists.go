package lease

import (
	"context"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/budget"
)

// listedBytes is the memory of one lease on its way into a list: sorted, as a message and encoded.
const listedBytes = 160

// Register is pb.RegisterLeaseServer, but a long list keeps its claim until the client has read it.
func (s *Service) Register(to grpc.ServiceRegistrar) {
	budget.Register(to, pb.Lease_ServiceDesc, s, map[string]grpc.MethodHandler{
		"LeaseTimeToLive": budget.Handler(pb.Lease_LeaseTimeToLive_FullMethodName, s.serveTimeToLive),
		"LeaseLeases":     budget.Handler(pb.Lease_LeaseLeases_FullMethodName, s.serveLeases),
	})
}

// LeaseTimeToLive implements pb.LeaseServer.
func (s *Service) LeaseTimeToLive(ctx context.Context, r *pb.LeaseTimeToLiveRequest) (*pb.LeaseTimeToLiveResponse, error) {
	return budget.Released(s.serveTimeToLive(ctx, r))
}

// LeaseLeases implements pb.LeaseServer.
func (s *Service) LeaseLeases(ctx context.Context, r *pb.LeaseLeasesRequest) (*pb.LeaseLeasesResponse, error) {
	return budget.Released(s.serveLeases(ctx, r))
}

// serveTimeToLive waits for room before it asks the leader, whose answer would grow stale meanwhile.
func (s *Service) serveTimeToLive(ctx context.Context, r *pb.LeaseTimeToLiveRequest) (response *pb.LeaseTimeToLiveResponse, claim *budget.Claim, err error) {
	if r.Keys {
		claim = s.Answers.Claim(ctx)
		err = claim.Await(s.Store.WeighLeaseKeys(mvcc.LeaseID(r.ID)))
	}
	if err == nil {
		response, err = s.timeToLive(ctx, r)
	}
	return response, claim, err
}

func (s *Service) serveLeases(ctx context.Context, _ *pb.LeaseLeasesRequest) (response *pb.LeaseLeasesResponse, claim *budget.Claim, err error) {
	var leases int64
	s.State.with(func(t *table, _ time.Time) { leases = int64(len(t.leases)) })
	claim = s.Answers.Claim(ctx)
	if err = claim.Await(leases * listedBytes); err == nil {
		response, err = s.list(ctx)
	}
	return response, claim, err
}

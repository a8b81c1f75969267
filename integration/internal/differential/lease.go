package differential

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"
)

// maxTTL is the longest lease that etcd grants, in seconds.
const maxTTL = 9_000_000_000

func leaseClient(s *Side) pb.LeaseClient { return s.lease }

func (g *Generator) chosenLeaseID() int64 { return pick[int64](g, 1, 2, 3, -7) }

func (g *Generator) leaseID() int64 {
	return pick(g, g.chosenLeaseID(), g.chosenLeaseID(), g.chosenLeaseID(), g.generated, rarely[int64](g, 50, 99))
}

func (g *Generator) grantStep() Step {
	if g.percent(15) {
		return g.shortGrantStep()
	}
	// None of these runs out during a test.
	r := &pb.LeaseGrantRequest{ID: rarely(g, 85, g.chosenLeaseID()), TTL: pick[int64](g, 3600, 7200, 86400, maxTTL, maxTTL+1)}
	if r.ID != 0 {
		return unary("LeaseGrant", leaseClient, pb.LeaseClient.LeaseGrant, r)
	}
	g.generated++
	standIn := g.generated
	return Step{"LeaseGrant", r, func(ctx context.Context, s *Side) (proto.Message, error) {
		resp, err := s.lease.LeaseGrant(ctx, r)
		// An ID that is not positive, or not new, stays as it is and so differs.
		if id := resp.GetID(); id > 0 && s.generated[id] == 0 {
			s.generated[id] = standIn
		}
		return resp, err
	}}
}

// shortGrantStep asks for a TTL around the minimum, and takes the lease away
// before its expiry could show on one side first.
func (g *Generator) shortGrantStep() Step {
	r := &pb.LeaseGrantRequest{ID: 50, TTL: pick[int64](g, -1, 0, 1, 2, 3)}
	return Step{"LeaseGrant", r, func(ctx context.Context, s *Side) (proto.Message, error) {
		resp, err := s.lease.LeaseGrant(ctx, r)
		_, _ = s.lease.LeaseRevoke(ctx, &pb.LeaseRevokeRequest{ID: r.ID}) // it may have expired already
		return resp, err
	}}
}

func (g *Generator) revokeStep() Step {
	return unary("LeaseRevoke", leaseClient, pb.LeaseClient.LeaseRevoke, &pb.LeaseRevokeRequest{ID: g.leaseID()})
}

func (g *Generator) timeToLiveStep() Step {
	r := &pb.LeaseTimeToLiveRequest{ID: g.leaseID(), Keys: g.percent(70)}
	return unary("LeaseTimeToLive", leaseClient, pb.LeaseClient.LeaseTimeToLive, r)
}

func (g *Generator) leasesStep() Step {
	return unary("LeaseLeases", leaseClient, pb.LeaseClient.LeaseLeases, &pb.LeaseLeasesRequest{})
}

func (g *Generator) keepAliveStep() Step {
	r := &pb.LeaseKeepAliveRequest{ID: g.leaseID()}
	return Step{"LeaseKeepAlive", r, func(ctx context.Context, s *Side) (proto.Message, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := s.lease.LeaseKeepAlive(ctx)
		if err != nil {
			return nil, err
		}
		_ = stream.Send(localize(s, r)) // Recv gives the cause of a failure
		return stream.Recv()
	}}
}

package lease

import (
	"context"
	"errors"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/replica"
	"github.com/quorate-db/quorate/server/internal/rpc"
)

// maxRenewals is how many keepalives of one stream share a command, and how many more are
// read meanwhile. Past that, flow control holds the client back.
const maxRenewals = 1024

// LeaseKeepAlive implements pb.LeaseServer. All keepalives that arrive during one round of
// renewals are renewed together in the next, and answered in order.
func (s *Service) LeaseKeepAlive(stream pb.Lease_LeaseKeepAliveServer) error {
	ctx := stream.Context()
	inbox := rpc.Receive(ctx, stream.Recv, maxRenewals)
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case first, ok := <-inbox.Requests:
			if !ok {
				return inbox.Err()
			}
			ids := []int64{first.ID}
			for range min(len(inbox.Requests), maxRenewals-1) {
				ids = append(ids, (<-inbox.Requests).ID)
			}
			if err := s.answer(stream, ids); err != nil {
				return err
			}
		}
	}
}

func (s *Service) answer(stream pb.Lease_LeaseKeepAliveServer, ids []int64) error {
	// The revision is read before the renewal, so that the lease was alive at it. A client
	// that watches from there cannot miss the deletion of the lease's keys.
	header := s.Log.Stamp(&pb.ResponseHeader{})
	ttls, err := s.renew(stream.Context(), ids)
	if half := len(ids) / 2; half > 0 && errors.Is(err, rpctypes.ErrGRPCPermissionDenied) {
		// The stream ends at the first lease that is not the caller's, and those before it are renewed.
		if err := s.answer(stream, ids[:half]); err != nil {
			return err
		}
		return s.answer(stream, ids[half:])
	}
	if err != nil {
		return s.blameLeader(err)
	}
	s.Log.Stamp(header) // The term may have risen.
	for i, id := range ids {
		if err := stream.Send(&pb.LeaseKeepAliveResponse{Header: header, ID: id, TTL: ttls[i]}); err != nil {
			return err
		}
	}
	return nil
}

// renew returns each lease's TTL, or 0 if there is no such lease. The leader renews the steady
// ones. The rest go through the log, which alone refuses a renewal.
func (s *Service) renew(ctx context.Context, ids []int64) ([]int64, error) {
	ttls, err := s.renewSteady(ctx, ids)
	if err != nil || !slices.Contains(ttls, 0) {
		return ttls, err
	}
	command := &commandpb.LeaseRenew{}
	for i, id := range ids {
		if ttls[i] == 0 {
			command.Ids = append(command.Ids, id)
		}
	}
	if s.Cluster.Level() >= steadyLevel {
		command.Steady = s.State.renewedSteadily(command.Ids)
	}
	renewed, err := replica.Ask[*commandpb.LeaseRenewed](ctx, s.Log, commandpb.Kind_KIND_LEASE_RENEW, command)
	if err != nil {
		return nil, err
	}
	logged := renewed.Ttls
	for i := range ttls {
		if ttls[i] == 0 {
			ttls[i], logged = logged[0], logged[1:]
		}
	}
	return ttls, nil
}

// renewSteady returns 0 for each lease that it has not renewed.
func (s *Service) renewSteady(ctx context.Context, ids []int64) ([]int64, error) {
	if !s.State.anySteady(ids) {
		return make([]int64, len(ids)), nil
	}
	caller, err := s.Guard.Caller(ctx)
	if err != nil {
		return nil, err
	}
	answer, err := s.consult(ctx, &commandpb.LeaseQuestion{Ids: ids, Renew: true, Caller: caller})
	return answer.GetTtls(), err
}

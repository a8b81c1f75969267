package lease

import (
	"errors"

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
// the log are renewed together in the next, and answered in order.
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
			if err := s.renew(stream, ids); err != nil {
				return err
			}
		}
	}
}

func (s *Service) renew(stream pb.Lease_LeaseKeepAliveServer, ids []int64) error {
	// The revision is read before the renewal, so that the lease was alive at it. A client
	// that watches from there cannot miss the deletion of the lease's keys.
	header := s.Log.Stamp(&pb.ResponseHeader{})
	renewed, err := replica.Ask[*commandpb.LeaseRenewed](stream.Context(), s.Log, commandpb.Kind_KIND_LEASE_RENEW, &commandpb.LeaseRenew{Ids: ids})
	if half := len(ids) / 2; half > 0 && errors.Is(err, rpctypes.ErrGRPCPermissionDenied) {
		// The stream ends at the first lease that is not the caller's, and those before it are renewed.
		if err := s.renew(stream, ids[:half]); err != nil {
			return err
		}
		return s.renew(stream, ids[half:])
	}
	if err != nil {
		return s.blameLeader(err)
	}
	s.Log.Stamp(header) // The term may have risen.
	for i, id := range ids {
		if err := stream.Send(&pb.LeaseKeepAliveResponse{Header: header, ID: id, TTL: renewed.Ttls[i]}); err != nil {
			return err
		}
	}
	return nil
}

package maintenance

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// Alarm implements pb.MaintenanceServer, for listing only: `etcdctl endpoint health` needs
// that. Nothing raises an alarm yet, so the list is empty.
func (s *Service) Alarm(ctx context.Context, r *pb.AlarmRequest) (*pb.AlarmResponse, error) {
	if r.Action != pb.AlarmRequest_GET {
		return s.UnimplementedMaintenanceServer.Alarm(ctx, r)
	}
	if err := s.Log.Barrier(ctx); err != nil {
		return nil, err
	}
	return &pb.AlarmResponse{Header: s.Log.Stamp(&pb.ResponseHeader{})}, nil
}

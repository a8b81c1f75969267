package maintenance

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// maxAlarms bounds what clients can raise, since they may name any member ID.
const maxAlarms = 1024

// Alarm implements pb.MaintenanceServer.
func (s *Service) Alarm(ctx context.Context, r *pb.AlarmRequest) (*pb.AlarmResponse, error) {
	_, knownAction := pb.AlarmRequest_AlarmAction_name[int32(r.Action)]
	_, knownType := pb.AlarmType_name[int32(r.Alarm)]
	switch {
	case !knownAction || !knownType:
		return nil, status.Errorf(codes.InvalidArgument, "the alarm action %v or the alarm type %v is unknown", r.Action, r.Alarm)
	case r.Action == pb.AlarmRequest_GET:
		return s.listAlarms(ctx, r.Alarm)
	case r.Alarm == pb.AlarmType_NONE:
		return &pb.AlarmResponse{Header: s.Log.Stamp(&pb.ResponseHeader{})}, nil
	case r.Action == pb.AlarmRequest_ACTIVATE && len(s.Alarms.Active()) >= maxAlarms:
		return nil, status.Errorf(codes.ResourceExhausted, "%d alarms are active already", maxAlarms)
	}
	command := &pb.AlarmRequest{Action: r.Action, MemberID: r.MemberID, Alarm: r.Alarm}
	return replica.Ask[*pb.AlarmResponse](ctx, s.Log, commandpb.Kind_KIND_ALARM, command)
}

// listAlarms takes NONE for all types.
func (s *Service) listAlarms(ctx context.Context, of pb.AlarmType) (*pb.AlarmResponse, error) {
	if err := s.Log.Barrier(ctx); err != nil {
		return nil, err
	}
	response := &pb.AlarmResponse{Header: s.Log.Stamp(&pb.ResponseHeader{})}
	for _, a := range s.Alarms.Active() {
		if of == pb.AlarmType_NONE || of == a.Alarm {
			response.Alarms = append(response.Alarms, a)
		}
	}
	return response, nil
}

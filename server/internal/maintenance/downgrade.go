package maintenance

import (
	"context"
	"regexp"
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/server/internal/version"
)

var versionForm = regexp.MustCompile(`^\d+\.\d+(\.\d+([-+][0-9A-Za-z.+-]+)?)?$`)

// Downgrade implements pb.MaintenanceServer. No release of etcd can take over a data folder,
// so every target is invalid. To cancel succeeds, as in etcd when nothing is under way.
func (s *Service) Downgrade(_ context.Context, r *pb.DowngradeRequest) (*pb.DowngradeResponse, error) {
	switch {
	case r.Action == pb.DowngradeRequest_CANCEL:
		return &pb.DowngradeResponse{Header: s.Log.Stamp(&pb.ResponseHeader{}), Version: strings.TrimSuffix(version.EtcdCluster, ".0")}, nil
	case r.Action != pb.DowngradeRequest_VALIDATE && r.Action != pb.DowngradeRequest_ENABLE:
		return nil, status.Error(codes.Unknown, "etcdserver: unknown method")
	case !versionForm.MatchString(r.Version):
		return nil, rpctypes.ErrGRPCWrongDowngradeVersionFormat
	default:
		return nil, rpctypes.ErrGRPCInvalidDowngradeTargetVersion
	}
}

package auth

import (
	"context"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"go.uber.org/zap"

	"github.com/quorate-db/quorate/server/internal/auth/policy"
)

// Service implements etcd's Auth service. Its reads write nothing to the log.
type Service struct {
	pb.UnimplementedAuthServer
	Guard           *Guard
	Hasher          *Hasher
	MaxRequestBytes int
	Logger          *zap.Logger
}

// ask returns the caller's rights under the cluster's present policy, if they pass a check.
func (s *Service) ask(ctx context.Context, check func(policy.Rights) error) (policy.Rights, error) {
	if err := s.Guard.Barrier(ctx); err != nil {
		return policy.Rights{}, err
	}
	rights, err := s.Guard.rights(ctx)
	if err != nil {
		return rights, err
	}
	return rights, check(rights)
}

func (s *Service) header() *pb.ResponseHeader { return s.Guard.Stamp(&pb.ResponseHeader{}) }

// AuthStatus implements pb.AuthServer. It needs no token, but refuses a bad one.
func (s *Service) AuthStatus(ctx context.Context, _ *pb.AuthStatusRequest) (*pb.AuthStatusResponse, error) {
	rights, err := s.ask(ctx, func(policy.Rights) error { return nil })
	if err != nil {
		return nil, err
	}
	return &pb.AuthStatusResponse{Header: s.header(), Enabled: rights.Policy.Enabled(), AuthRevision: uint64(rights.Policy.Revision())}, nil
}

// UserList implements pb.AuthServer.
func (s *Service) UserList(ctx context.Context, _ *pb.AuthUserListRequest) (*pb.AuthUserListResponse, error) {
	rights, err := s.ask(ctx, policy.Rights.Root)
	if err != nil {
		return nil, err
	}
	return &pb.AuthUserListResponse{Header: s.header(), Users: rights.Policy.Users()}, nil
}

// RoleList implements pb.AuthServer.
func (s *Service) RoleList(ctx context.Context, _ *pb.AuthRoleListRequest) (*pb.AuthRoleListResponse, error) {
	rights, err := s.ask(ctx, policy.Rights.Root)
	if err != nil {
		return nil, err
	}
	return &pb.AuthRoleListResponse{Header: s.header(), Roles: rights.Policy.Roles()}, nil
}

// UserGet implements pb.AuthServer.
func (s *Service) UserGet(ctx context.Context, r *pb.AuthUserGetRequest) (*pb.AuthUserGetResponse, error) {
	rights, err := s.ask(ctx, func(rights policy.Rights) error { return rights.SeeUser(r.Name) })
	if err != nil {
		return nil, err
	}
	user := rights.Policy.User(r.Name)
	if user == nil {
		return nil, rpctypes.ErrGRPCUserNotFound
	}
	return &pb.AuthUserGetResponse{Header: s.header(), Roles: user.Roles}, nil
}

// RoleGet implements pb.AuthServer. The role root shows every key, whatever it was granted.
func (s *Service) RoleGet(ctx context.Context, r *pb.AuthRoleGetRequest) (*pb.AuthRoleGetResponse, error) {
	rights, err := s.ask(ctx, func(rights policy.Rights) error { return rights.SeeRole(r.Role) })
	if err != nil {
		return nil, err
	}
	role := rights.Policy.Role(r.Role)
	if role == nil {
		return nil, rpctypes.ErrGRPCRoleNotFound
	}
	response := &pb.AuthRoleGetResponse{Header: s.header(), Perm: role.KeyPermission}
	if r.Role == policy.Root {
		response.Perm = []*authpb.Permission{{PermType: authpb.Permission_READWRITE, RangeEnd: []byte{0}}}
	}
	return response, nil
}

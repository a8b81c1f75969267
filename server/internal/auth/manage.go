package auth

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"go.uber.org/zap"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth/policy"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// order has a change applied, and logs it by its kind and the fields. They must hold no secret.
func (s *Service) order(ctx context.Context, kind commandpb.Kind, r proto.Message, fields ...zap.Field) (*pb.ResponseHeader, error) {
	if proto.Size(r) > s.MaxRequestBytes {
		return nil, rpctypes.ErrGRPCRequestTooLarge
	}
	// The applier checks the role again, but cannot know whether the token had been ended.
	rights, err := s.ask(ctx, policy.Rights.Root)
	if err != nil {
		return nil, err
	}
	header, err := replica.Ask[*pb.ResponseHeader](ctx, s.Guard, kind, r)
	if err != nil {
		return nil, err
	}
	s.Logger.Info("changed auth", append(fields, zap.Stringer("change", kind), zap.String("by", rights.Caller.GetUser()))...)
	return s.Guard.Stamp(header), nil
}

// hash spends no time on a caller who will be refused.
func (s *Service) hash(ctx context.Context, password string) (string, error) {
	if len(password) > maxPasswordBytes {
		return "", bcrypt.ErrPasswordTooLong
	}
	if _, err := s.ask(ctx, policy.Rights.Root); err != nil {
		return "", err
	}
	return s.Hasher.hash(ctx, password)
}

// UserAdd implements pb.AuthServer. As in etcd, it ignores a hash that the client brings.
func (s *Service) UserAdd(ctx context.Context, r *pb.AuthUserAddRequest) (_ *pb.AuthUserAddResponse, err error) {
	command := &pb.AuthUserAddRequest{Name: r.Name, Options: r.Options}
	if !r.Options.GetNoPassword() {
		if command.HashedPassword, err = s.hash(ctx, r.Password); err != nil {
			return nil, err
		}
	}
	header, err := s.order(ctx, commandpb.Kind_KIND_USER_ADD, command, zap.String("user", r.Name))
	return &pb.AuthUserAddResponse{Header: header}, err
}

// UserChangePassword implements pb.AuthServer. As in etcd, it takes the client's hash if the password is empty.
func (s *Service) UserChangePassword(ctx context.Context, r *pb.AuthUserChangePasswordRequest) (_ *pb.AuthUserChangePasswordResponse, err error) {
	command := &pb.AuthUserChangePasswordRequest{Name: r.Name, HashedPassword: r.HashedPassword}
	if r.Password != "" {
		if command.HashedPassword, err = s.hash(ctx, r.Password); err != nil {
			return nil, err
		}
	}
	header, err := s.order(ctx, commandpb.Kind_KIND_USER_CHANGE_PASSWORD, command, zap.String("user", r.Name))
	return &pb.AuthUserChangePasswordResponse{Header: header}, err
}

// AuthEnable implements pb.AuthServer.
func (s *Service) AuthEnable(ctx context.Context, r *pb.AuthEnableRequest) (*pb.AuthEnableResponse, error) {
	header, err := s.order(ctx, commandpb.Kind_KIND_AUTH_ENABLE, r)
	return &pb.AuthEnableResponse{Header: header}, err
}

// AuthDisable implements pb.AuthServer.
func (s *Service) AuthDisable(ctx context.Context, r *pb.AuthDisableRequest) (*pb.AuthDisableResponse, error) {
	header, err := s.order(ctx, commandpb.Kind_KIND_AUTH_DISABLE, r)
	return &pb.AuthDisableResponse{Header: header}, err
}

// UserDelete implements pb.AuthServer.
func (s *Service) UserDelete(ctx context.Context, r *pb.AuthUserDeleteRequest) (*pb.AuthUserDeleteResponse, error) {
	header, err := s.order(ctx, commandpb.Kind_KIND_USER_DELETE, r, zap.String("user", r.Name))
	return &pb.AuthUserDeleteResponse{Header: header}, err
}

// UserGrantRole implements pb.AuthServer.
func (s *Service) UserGrantRole(ctx context.Context, r *pb.AuthUserGrantRoleRequest) (*pb.AuthUserGrantRoleResponse, error) {
	header, err := s.order(ctx, commandpb.Kind_KIND_USER_GRANT_ROLE, r, zap.String("user", r.User), zap.String("role", r.Role))
	return &pb.AuthUserGrantRoleResponse{Header: header}, err
}

// UserRevokeRole implements pb.AuthServer.
func (s *Service) UserRevokeRole(ctx context.Context, r *pb.AuthUserRevokeRoleRequest) (*pb.AuthUserRevokeRoleResponse, error) {
	header, err := s.order(ctx, commandpb.Kind_KIND_USER_REVOKE_ROLE, r, zap.String("user", r.Name), zap.String("role", r.Role))
	return &pb.AuthUserRevokeRoleResponse{Header: header}, err
}

// RoleAdd implements pb.AuthServer.
func (s *Service) RoleAdd(ctx context.Context, r *pb.AuthRoleAddRequest) (*pb.AuthRoleAddResponse, error) {
	header, err := s.order(ctx, commandpb.Kind_KIND_ROLE_ADD, r, zap.String("role", r.Name))
	return &pb.AuthRoleAddResponse{Header: header}, err
}

// RoleDelete implements pb.AuthServer.
func (s *Service) RoleDelete(ctx context.Context, r *pb.AuthRoleDeleteRequest) (*pb.AuthRoleDeleteResponse, error) {
	header, err := s.order(ctx, commandpb.Kind_KIND_ROLE_DELETE, r, zap.String("role", r.Role))
	return &pb.AuthRoleDeleteResponse{Header: header}, err
}

// RoleGrantPermission implements pb.AuthServer.
func (s *Service) RoleGrantPermission(ctx context.Context, r *pb.AuthRoleGrantPermissionRequest) (*pb.AuthRoleGrantPermissionResponse, error) {
	header, err := s.order(ctx, commandpb.Kind_KIND_ROLE_GRANT_PERMISSION, r, zap.String("role", r.Name))
	return &pb.AuthRoleGrantPermissionResponse{Header: header}, err
}

// RoleRevokePermission implements pb.AuthServer.
func (s *Service) RoleRevokePermission(ctx context.Context, r *pb.AuthRoleRevokePermissionRequest) (*pb.AuthRoleRevokePermissionResponse, error) {
	header, err := s.order(ctx, commandpb.Kind_KIND_ROLE_REVOKE_PERMISSION, r, zap.String("role", r.Role))
	return &pb.AuthRoleRevokePermissionResponse{Header: header}, err
}

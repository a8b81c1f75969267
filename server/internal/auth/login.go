package auth

import (
	"bytes"
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"go.uber.org/zap"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth/policy"
	"github.com/quorate-db/quorate/server/internal/auth/token"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// maxTokens is how many simple tokens a member may hold before it refuses logins.
const maxTokens = 1_000_000

// errPasswordChanged never reaches a client.
var errPasswordChanged = errors.New("the password changed while it was checked")

// Authenticate implements pb.AuthServer. It ignores any token that the call carries.
func (s *Service) Authenticate(ctx context.Context, r *pb.AuthenticateRequest) (*pb.AuthenticateResponse, error) {
	for range maxAttempts {
		user, err := s.checkPassword(ctx, r)
		if err != nil {
			return nil, err
		}
		if response, err := s.issue(ctx, user); !errors.Is(err, errPasswordChanged) {
			return response, err
		}
	}
	return nil, rpctypes.ErrGRPCAuthFailed
}

func (s *Service) checkPassword(ctx context.Context, r *pb.AuthenticateRequest) (*authpb.User, error) {
	if err := s.Guard.Barrier(ctx); err != nil {
		return nil, err
	}
	p := s.Guard.State.committed.Load()
	user := p.User(r.Name)
	switch {
	case !p.Enabled():
		return nil, rpctypes.ErrGRPCAuthNotEnabled
	case user == nil:
		s.Logger.Warn("refused a login: no such user") // The name may be a password in the wrong field.
		return nil, rpctypes.ErrGRPCAuthFailed
	case user.Options.GetNoPassword():
		return nil, policy.ErrNoPassword
	}
	err := s.Hasher.compare(ctx, user.Password, r.Password)
	if errors.Is(err, rpctypes.ErrGRPCAuthFailed) {
		s.Logger.Warn("refused a login: wrong password", zap.String("user", r.Name))
	}
	return user, err
}

// issue makes a token, provided that the user's password is still the one that was checked.
func (s *Service) issue(ctx context.Context, user *authpb.User) (*pb.AuthenticateResponse, error) {
	switch g := s.Guard; {
	case g.Tokens.JWT != nil:
		return s.sign(ctx, user)
	case !g.Tokens.Simple:
		return nil, rpctypes.ErrGRPCAuthFailed
	case g.State.tokens.Len() >= maxTokens:
		return nil, rpctypes.ErrGRPCRequestTooManyRequests
	}
	secret, digest := token.NewSimple()
	header, err := replica.Ask[*pb.ResponseHeader](ctx, s.Guard.Log, commandpb.Kind_KIND_AUTH_LOGIN, &commandpb.Login{
		User: string(user.Name), TokenDigest: digest[:], PasswordDigest: digestOf(user.Password), Issued: time.Now().UnixMilli(),
	})
	if err != nil {
		return nil, err
	}
	return &pb.AuthenticateResponse{Header: s.Guard.Stamp(header), Token: secret}, nil
}

func (s *Service) sign(ctx context.Context, user *authpb.User) (*pb.AuthenticateResponse, error) {
	if err := s.Guard.Barrier(ctx); err != nil {
		return nil, err
	}
	p := s.Guard.State.committed.Load()
	if !p.Enabled() || !bytes.Equal(p.User(string(user.Name)).GetPassword(), user.Password) {
		return nil, errPasswordChanged
	}
	signed, err := s.Guard.Tokens.JWT.Sign(string(user.Name), uint64(p.Revision()))
	return &pb.AuthenticateResponse{Header: s.header(), Token: signed}, err
}

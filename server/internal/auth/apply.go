package auth

import (
	"bytes"
	"crypto/sha256"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth/policy"
	"github.com/quorate-db/quorate/server/internal/auth/token"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// Handlers implements machine.Part. The response to each command is a bare header.
func (s *State) Handlers() map[commandpb.Kind]machine.Handler {
	return map[commandpb.Kind]machine.Handler{
		commandpb.Kind_KIND_AUTH_LOGIN:             machine.Decoding(s.login),
		commandpb.Kind_KIND_AUTH_ENABLE:            change(s, (*policy.Draft).Enable),
		commandpb.Kind_KIND_AUTH_DISABLE:           change(s, (*policy.Draft).Disable),
		commandpb.Kind_KIND_USER_ADD:               change(s, (*policy.Draft).AddUser),
		commandpb.Kind_KIND_USER_DELETE:            change(s, (*policy.Draft).DeleteUser),
		commandpb.Kind_KIND_USER_CHANGE_PASSWORD:   change(s, (*policy.Draft).ChangePassword),
		commandpb.Kind_KIND_USER_GRANT_ROLE:        change(s, (*policy.Draft).GrantRole),
		commandpb.Kind_KIND_USER_REVOKE_ROLE:       change(s, (*policy.Draft).RevokeRole),
		commandpb.Kind_KIND_ROLE_ADD:               change(s, (*policy.Draft).AddRole),
		commandpb.Kind_KIND_ROLE_DELETE:            change(s, (*policy.Draft).DeleteRole),
		commandpb.Kind_KIND_ROLE_GRANT_PERMISSION:  change(s, (*policy.Draft).GrantPermission),
		commandpb.Kind_KIND_ROLE_REVOKE_PERMISSION: change(s, (*policy.Draft).RevokePermission),
	}
}

// change makes the handler of a change to the policy, which only root may make.
func change[T any, M message[T]](s *State, edit func(*policy.Draft, M) error) machine.Handler {
	return machine.Decoding(func(c *machine.Command, request M) machine.Result {
		before := s.applied.Load()
		if err := (policy.Rights{Policy: before, Caller: c.Caller}).Root(); err != nil {
			return machine.Result{Err: err}
		}
		draft := before.Draft()
		if err := edit(draft, request); err != nil {
			return machine.Result{Err: err}
		}
		if !draft.Enabled() {
			s.tokens.Clear()
		} else if draft.LoggedOut != "" {
			s.tokens.Forget(draft.LoggedOut)
		}
		s.adopt(c.Batch, draft)
		return machine.Result{Response: c.Header()}
	})
}

func (s *State) login(c *machine.Command, l *commandpb.Login) machine.Result {
	p := s.applied.Load()
	switch user := p.User(l.User); {
	case !p.Enabled():
		return machine.Result{Err: rpctypes.ErrGRPCAuthNotEnabled}
	case user == nil, len(l.TokenDigest) != sha256.Size:
		return machine.Result{Err: rpctypes.ErrGRPCAuthFailed}
	case !bytes.Equal(l.PasswordDigest, digestOf(user.Password)):
		return machine.Result{Err: errPasswordChanged}
	}
	s.tokens.Add(token.Digest(l.TokenDigest), l.User, time.UnixMilli(l.Issued))
	return machine.Result{Response: c.Header()}
}

func digestOf(passwordHash []byte) []byte {
	digest := sha256.Sum256(passwordHash)
	return digest[:]
}

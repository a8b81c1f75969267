package server

import (
	"cmp"
	"fmt"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.uber.org/zap"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/server/internal/auth"
	"github.com/quorate-db/quorate/server/internal/auth/token"
)

// openAuth reads the settings and keys for tokens. It touches no port and no data.
func (m *member) openAuth() error {
	tokens, err := token.Parse(m.cfg.Auth.Token)
	if err != nil {
		return fmt.Errorf("invalid --auth-token: %w", err)
	}
	if len(tokens.Unused) > 0 {
		m.log.Warn("--auth-token has options that mean nothing for its kind of token", zap.Strings("options", tokens.Unused))
	}
	ttl := cmp.Or(time.Duration(m.cfg.Auth.TokenTTLSeconds)*time.Second, token.DefaultTTL)
	m.users = auth.NewState(token.NewTable(ttl, time.Now))
	m.auth = &auth.Guard{State: m.users, Tokens: tokens, CertificateNames: m.cfg.ClientTLS.CertAuth}
	return nil
}

// addAuth registers the Auth service, and puts the guard before all others.
func (m *member) addAuth(to grpc.ServiceRegistrar) {
	m.auth.Log, m.auth.Store = m.replica, m.store
	m.gate.Screen(m.auth.Screen)

	cost := m.cfg.Auth.BcryptCost
	if cost < bcrypt.MinCost || cost > bcrypt.MaxCost {
		m.log.Warn("--bcrypt-cost is not from 4 to 31, so the default is used", zap.Int("given", cost))
		cost = bcrypt.DefaultCost
	}
	pb.RegisterAuthServer(to, &auth.Service{Guard: m.auth, Hasher: auth.NewHasher(cost), MaxRequestBytes: m.cfg.MaxRequestBytes, Logger: m.log})
}

// certificatesNameUsers reports whether a client's certificate is taken for its user.
func (m *member) certificatesNameUsers() bool { return m.auth.CertificateNames && m.users.Enabled() }

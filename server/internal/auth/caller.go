package auth

import (
	"context"
	"strings"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth/policy"
)

// gatewayMark is metadata that a JSON gateway adds to the calls that it passes on.
const gatewayMark = "grpcgateway-accept"

// caller returns who the client of ctx is, or nil. A token, even a bad one, comes before a certificate.
func (g *Guard) caller(ctx context.Context, revision policy.Revision) (*commandpb.Caller, error) {
	tokens := metadata.ValueFromIncomingContext(ctx, rpctypes.TokenFieldNameGRPC)
	if len(tokens) == 0 {
		tokens = metadata.ValueFromIncomingContext(ctx, rpctypes.TokenFieldNameSwagger)
	}
	if len(tokens) == 0 {
		return g.certified(ctx, revision), nil
	}
	caller, valid := &commandpb.Caller{AuthRevision: uint64(revision)}, false
	switch token := strings.TrimPrefix(tokens[0], "Bearer "); {
	case g.Tokens.Simple:
		caller.User, valid = g.State.tokens.Use(token)
	case g.Tokens.JWT != nil:
		caller.Signed = true
		caller.User, caller.AuthRevision, valid = g.Tokens.JWT.Verify(token)
	}
	if !valid {
		return nil, rpctypes.ErrGRPCInvalidAuthToken
	}
	return caller, nil
}

// certified returns the user that the connection's certificate names. Our own gateway has
// none, and that of a gateway elsewhere is not its clients'.
func (g *Guard) certified(ctx context.Context, revision policy.Revision) *commandpb.Caller {
	client, connected := peer.FromContext(ctx)
	if !g.CertificateNames || !connected || len(metadata.ValueFromIncomingContext(ctx, gatewayMark)) > 0 {
		return nil
	}
	info, _ := client.AuthInfo.(credentials.TLSInfo)
	if chains := info.State.VerifiedChains; len(chains) > 0 && len(chains[0]) > 0 {
		return &commandpb.Caller{User: chains[0][0].Subject.CommonName, AuthRevision: uint64(revision)}
	}
	return nil
}

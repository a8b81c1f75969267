package rpc

import (
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	_ "google.golang.org/grpc/encoding/gzip" // etcd takes calls that are compressed with it.

	"github.com/quorate-db/quorate/server/internal/edge/transport"
)

// receiveSlack is how far past --max-request-bytes etcd reads a message, to refuse it
// with its own error instead of gRPC's.
const receiveSlack = 512 << 10

// NewServer returns a server with no services, all of whose calls pass the gate. It fills in
// the interceptors and refusals of cfg.
func NewServer(gate *Gate, cfg transport.Config) *transport.Server {
	cfg.Unary, cfg.Stream = gate.unary, gate.stream
	cfg.Unknown, cfg.Overloaded = unimplemented, rpctypes.ErrGRPCRequestTooManyRequests
	return transport.NewServer(cfg)
}

// MaxMessageBytes is the size of the largest message that the server reads.
func MaxMessageBytes(maxRequestBytes int) int { return maxRequestBytes + receiveSlack }

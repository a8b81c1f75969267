package server

import (
	"cmp"
	"context"
	"math"
	"net"
	"slices"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.uber.org/zap"
	"google.golang.org/grpc/peer"

	"github.com/quorate-db/quorate/server/internal/budget"
	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/server/internal/edge/transport"
	"github.com/quorate-db/quorate/server/internal/listen"
	"github.com/quorate-db/quorate/server/internal/rpc"
)

const (
	// maxStreams bounds the small answers that one client can leave unread.
	maxStreams = 1 << 16
	// maxHeaderBytes is net/http's limit too.
	maxHeaderBytes = 1 << 20
)

func (m *member) newGRPCServer() *transport.Server {
	largest := rpc.MaxMessageBytes(m.cfg.MaxRequestBytes)
	cfg := transport.Config{
		MaxMessageBytes: largest, MaxHeaderBytes: maxHeaderBytes, MaxStreams: streamLimit(m.cfg),
		ArrivingBytes: int(m.budgets.ArrivingRequests), UnreadBytes: int(m.budgets.UnreadAnswers), Pings: pings(m.cfg),
		Evicted: func(client net.Addr) {
			m.log.Warn("hanging up on a client whose unread answers take too much memory", zap.Stringer("client", client))
		},
		Received: m.meter.ReceivedBytes, Sent: m.meter.SentBytes,
		ConnContext: func(conn net.Conn) context.Context {
			return budget.WithClient(peer.NewContext(context.Background(), listen.Peer(conn)), conn)
		},
	}
	if m.auth.Tokens.JWT == nil { // To check a signature is not quick.
		cfg.Quick = map[string]func(any) bool{
			pb.KV_Range_FullMethodName:              func(r any) bool { return len(r.(*pb.RangeRequest).RangeEnd) == 0 },
			pb.Lease_LeaseTimeToLive_FullMethodName: func(r any) bool { return !r.(*pb.LeaseTimeToLiveRequest).Keys },
		}
	}
	return rpc.NewServer(m.gate, cfg)
}

func streamLimit(cfg *config.Config) int {
	if cfg.Given("max-concurrent-streams") {
		return cmp.Or(cfg.MaxStreams, math.MaxUint32)
	}
	return maxStreams
}

// pings is nowhere stricter than etcd. On a port that has TLS and also serves HTTP, etcd allows
// any ping, and clients have come to rely on that.
func pings(cfg *config.Config) transport.Pings {
	p := transport.Pings{Every: cfg.KeepaliveEvery, Timeout: cfg.KeepaliveWithin, LeastInterval: cfg.KeepaliveMinTime}
	if p.Every > 0 {
		p.Every = max(p.Every, time.Second)
	}
	if len(cfg.ListenHTTPURLs) == 0 && slices.ContainsFunc(cfg.ListenClientURLs, config.IsTLS) {
		p.LeastInterval = 0
	}
	return p
}

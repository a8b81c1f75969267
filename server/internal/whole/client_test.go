package whole

import (
	"context"
	"net"
	"net/netip"
	"time"
	_ "unsafe" // for go:linkname

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
)

// Each of the client's watch streams waits on this channel, which is never closed. It was made
// outside the bubble, so that wait would stop the clock. A nil channel means the same.
//
//go:linkname neverDone go.etcd.io/etcd/client/v3.valCtxCh
var neverDone chan struct{}

func init() { neverDone = nil }

// clientHost is where all clients run.
var clientHost = netip.MustParseAddr("10.0.1.1")

// connect returns a stock client of some members. The user counts only while auth is on.
func (w *world) connect(user string, members ...*machine) (c *clientv3.Client) {
	config := clientv3.Config{
		Logger: zap.NewNop(), DialTimeout: patience, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: time.Second,
		DialOptions: []grpc.DialOption{
			grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
				return w.network.Dial(ctx, clientHost, netip.MustParseAddrPort(address))
			}),
			grpc.WithConnectParams(grpc.ConnectParams{
				Backoff: backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 2, MaxDelay: 200 * time.Millisecond}, MinConnectTimeout: 5 * time.Second,
			}),
		},
	}
	if w.settings.auth && user != "" {
		config.Username, config.Password = user, password
	}
	for _, m := range members {
		config.Endpoints = append(config.Endpoints, m.clientURL())
	}
	w.eventually("a client connects", func(context.Context) (err error) {
		c, err = clientv3.New(config)
		return err
	})
	w.clients = append(w.clients, c)
	return c
}

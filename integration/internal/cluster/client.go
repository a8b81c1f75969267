package cluster

import (
	"context"
	"crypto/tls"
	"fmt"
	"math"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

// quickReconnect finds a restarted member at once, where gRPC would back off
// for seconds.
var quickReconnect = grpc.WithConnectParams(grpc.ConnectParams{
	Backoff:           backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1.5, MaxDelay: 100 * time.Millisecond},
	MinConnectTimeout: 20 * time.Second,
})

// NewClient returns a stock client that logs nothing, reconnects quickly and
// leaves it to the server to limit a request's size.
func NewClient(endpoints ...string) (*clientv3.Client, error) { return NewTLSClient(nil, endpoints...) }

// NewTLSClient is NewClient with TLS, unless config is nil.
func NewTLSClient(config *tls.Config, endpoints ...string) (*clientv3.Client, error) {
	return clientv3.New(clientv3.Config{
		Endpoints:          endpoints,
		TLS:                config,
		Logger:             zap.NewNop(),
		MaxCallSendMsgSize: math.MaxInt32,
		DialOptions:        []grpc.DialOption{quickReconnect},
	})
}

// Dial returns a connection for raw gRPC stubs, with TLS unless config is nil.
func Dial(url string, config *tls.Config) (*grpc.ClientConn, error) {
	transport := insecure.NewCredentials()
	if config != nil {
		transport = credentials.NewTLS(config)
	}
	_, address, _ := strings.Cut(url, "://")
	return grpc.NewClient("passthrough:///"+address,
		quickReconnect,
		grpc.WithTransportCredentials(transport),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
}

// Poll calls try until it returns nil, and gives each call a few seconds. When
// ctx ends first, the error holds the last failure.
func Poll(ctx context.Context, try func(context.Context) error) error {
	var last error
	for {
		attempt, cancel := context.WithTimeout(ctx, 3*time.Second)
		err := try(attempt)
		cancel()
		if err == nil {
			return nil
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w; the last attempt gave: %w", ctx.Err(), last)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

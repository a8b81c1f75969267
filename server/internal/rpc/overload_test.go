package rpc

import (
	"context"
	"errors"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
)

func TestRequestsThatWaitForTheStartAreBoundedInBytes(t *testing.T) {
	onBench(t, func(b *bench) {
		large := &pb.PutRequest{Value: make([]byte, maxEarlyBytes*2/3)}
		put := func() <-chan error {
			return start(func() error {
				_, err := b.unary(b.t.Context(), large, &grpc.UnaryServerInfo{}, func(context.Context, any) (any, error) { return nil, nil })
				return err
			})
		}
		first := put()
		if err := <-put(); !errors.Is(err, rpctypes.ErrGRPCRequestTooManyRequests) {
			b.t.Errorf("the second got %v", err)
		}
		b.Open()
		if err := <-first; err != nil || b.earlyBytes.Load() != 0 || b.calls.Load() != 0 {
			b.t.Errorf("the first got %v, and %d bytes of %d calls are still counted", err, b.earlyBytes.Load(), b.calls.Load())
		}
	})
}

package concurrency

import (
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/proto/v3lockpb"
)

var errSessionExpired = errors.New("mutex: session is expired")

// Lock implements etcd's Lock service.
type Lock struct {
	v3lockpb.UnimplementedLockServer
	Services
}

// Lock implements v3lockpb.LockServer.
func (l *Lock) Lock(ctx context.Context, r *v3lockpb.LockRequest) (*v3lockpb.LockResponse, error) {
	j, err := l.join(ctx, r.Name, r.Lease, nil)
	if err == nil && !j.first {
		j.header, err = l.await(ctx, j.place, errSessionExpired)
	}
	if err != nil {
		return nil, asEtcd(err)
	}
	return &v3lockpb.LockResponse{Header: j.header, Key: j.key}, nil
}

// Unlock implements v3lockpb.LockServer.
func (l *Lock) Unlock(ctx context.Context, r *v3lockpb.UnlockRequest) (*v3lockpb.UnlockResponse, error) {
	response, err := l.KV.DeleteRange(ctx, &pb.DeleteRangeRequest{Key: r.Key})
	if err != nil {
		return nil, asEtcd(err)
	}
	return &v3lockpb.UnlockResponse{Header: response.Header}, nil
}

package measure

import (
	"context"
	"errors"
	"fmt"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
)

// driveLeases gives each client a lease of its own, of which ask returns the time to live.
func (s *stage) driveLeases(ctx context.Context, ask func(context.Context, clientv3.LeaseID) (int64, error)) (err error) {
	leases := make([]clientv3.LeaseID, s.Clients)
	defer s.undo(ctx, &err, func(ctx context.Context, client int) (err error) {
		if leases[client] != clientv3.NoLease {
			_, err = s.client.Revoke(ctx, leases[client])
		}
		return err
	})
	if err := s.eachClient(ctx, func(ctx context.Context, client int) error {
		granted, err := s.client.Grant(ctx, leaseSeconds)
		if err == nil {
			leases[client] = granted.ID
		}
		return err
	}); err != nil {
		return err
	}
	return s.drive(ctx, func(ctx context.Context, client int) error {
		left, err := ask(ctx, leases[client])
		if err == nil && left <= 0 {
			err = fmt.Errorf("lease %x has expired", leases[client])
		}
		return err
	})
}

func keepAlive(ctx context.Context, s *stage) error {
	return s.driveLeases(ctx, func(ctx context.Context, lease clientv3.LeaseID) (int64, error) {
		response, err := s.client.KeepAliveOnce(ctx, lease)
		if err != nil {
			return 0, err
		}
		return response.TTL, nil
	})
}

func timeToLive(ctx context.Context, s *stage) error {
	return s.driveLeases(ctx, func(ctx context.Context, lease clientv3.LeaseID) (int64, error) {
		response, err := s.client.TimeToLive(ctx, lease)
		if err != nil {
			return 0, err
		}
		return response.TTL, nil
	})
}

// lock has each client take and release a lock of its own.
func lock(ctx context.Context, s *stage) (err error) {
	granted, err := s.client.Grant(ctx, leaseSeconds)
	if err != nil {
		return err
	}
	session, err := concurrency.NewSession(s.client, concurrency.WithLease(granted.ID))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, session.Close()) }()
	return s.drive(ctx, func(ctx context.Context, client int) error {
		mutex := concurrency.NewMutex(session, s.keys.key(client))
		if err := mutex.Lock(ctx); err != nil {
			return err
		}
		return mutex.Unlock(ctx)
	})
}

package measure

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// PageKeys is the size of a page of a list, as in Kubernetes.
const PageKeys = 500

// Each of these says how many of all keys one answer holds. A short page keeps the answers that
// 1,000 clients wait for to about 100 MB.
func shortPage(keys int) int { return min(keys, 100) }
func fullPage(keys int) int  { return min(keys, PageKeys) }
func twoThirds(keys int) int { return max(1, keys*2/3) }

const withValues, keysOnly = true, false

// readRange reads neighbouring keys from a random one on. The range ends with them, so a server
// has no others to count.
func readRange(length func(keys int) int, values bool) runner {
	return func(ctx context.Context, s *stage) error {
		n, valueSize := length(s.keys.size), 0
		if values {
			valueSize = s.ValueSize
		}
		return s.drive(ctx, func(ctx context.Context, _ int) error {
			first := rand.N(s.keys.size - n + 1)
			options := []clientv3.OpOption{clientv3.WithRange(s.keys.key(first + n)), clientv3.WithLimit(int64(n))}
			if !values {
				options = append(options, clientv3.WithKeysOnly())
			}
			response, err := s.client.Get(ctx, s.keys.key(first), options...)
			if err == nil && (len(response.Kvs) != n || len(response.Kvs[n-1].Value) != valueSize) {
				err = fmt.Errorf("a range gave %d keys, want %d with values of %d bytes", len(response.Kvs), n, valueSize)
			}
			return err
		})
	}
}

func snapshot(ctx context.Context, s *stage) error {
	return s.drive(ctx, func(ctx context.Context, _ int) error {
		response, err := s.client.SnapshotWithVersion(ctx)
		if err != nil {
			return err
		}
		defer response.Snapshot.Close()
		// The values are random, so they cannot be compressed. Some may not be on disk yet.
		size, err := io.Copy(io.Discard, response.Snapshot)
		if err == nil && size < int64(s.keys.size*s.ValueSize/2) {
			err = fmt.Errorf("a snapshot of %d bytes cannot hold %d keys", size, s.keys.size)
		}
		return err
	})
}

func hashKV(ctx context.Context, s *stage) error {
	return s.drive(ctx, func(ctx context.Context, client int) error {
		response, err := s.client.HashKV(ctx, s.urls[client%len(s.urls)], 0)
		if err == nil && response.HashRevision == 0 {
			err = errors.New("a hash names no revision")
		}
		return err
	})
}

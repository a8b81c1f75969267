package auth

import (
	"context"
	"encoding/base64"
	"runtime"
	"sync/atomic"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/crypto/bcrypt"
)

const (
	// maxPasswordBytes is all that bcrypt takes.
	maxPasswordBytes = 72
	// maxHashing is how many calls may be hashing or waiting for their turn.
	maxHashing = 1024
)

// Hasher runs bcrypt on at most half of the processors, so that a rush of logins leaves the
// rest to the log and its applier.
type Hasher struct {
	cost  int
	turns chan struct{}
	calls atomic.Int64
}

// NewHasher returns a Hasher whose new hashes have a cost that bcrypt accepts.
func NewHasher(cost int) *Hasher {
	return &Hasher{cost: cost, turns: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2))}
}

func (h *Hasher) inTurn(ctx context.Context, work func() error) error {
	defer h.calls.Add(-1)
	if h.calls.Add(1) > maxHashing {
		return rpctypes.ErrGRPCRequestTooManyRequests
	}
	select {
	case h.turns <- struct{}{}:
		defer func() { <-h.turns }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// hash returns a hash in the form of a request's HashedPassword.
func (h *Hasher) hash(ctx context.Context, password string) (string, error) {
	var hash []byte
	err := h.inTurn(ctx, func() (err error) {
		hash, err = bcrypt.GenerateFromPassword([]byte(password), h.cost)
		return err
	})
	return base64.StdEncoding.EncodeToString(hash), err
}

func (h *Hasher) compare(ctx context.Context, hash []byte, password string) error {
	return h.inTurn(ctx, func() error {
		if bcrypt.CompareHashAndPassword(hash, []byte(password)) != nil {
			return rpctypes.ErrGRPCAuthFailed
		}
		return nil
	})
}

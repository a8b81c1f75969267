package whole

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/quorate-db/quorate/proto/v3lockpb"
)

const leaseSeconds = 2

// holdLease grants a lease with one key, renews it for a while, and then revokes or abandons it.
func (a actor) holdLease(ctx context.Context) {
	try := func(call func(context.Context) error) error {
		ctx, cancel := a.impatient(ctx)
		defer cancel()
		return call(ctx)
	}
	var lease *clientv3.LeaseGrantResponse
	sent := a.now()
	if !a.answered("leases", try(func(ctx context.Context) (err error) {
		lease, err = a.client.Grant(ctx, leaseSeconds)
		return err
	})) {
		return
	}
	key, ttl := fmt.Sprintf("%s%016x", leasedKeys, lease.ID), time.Duration(lease.TTL)*time.Second
	safeUntil := sent + ttl
	use := func(what string, call func(context.Context) error) bool {
		err := try(call)
		if errors.Is(err, rpctypes.ErrLeaseNotFound) && a.now() < safeUntil {
			a.fail("lease %x is gone, and had until %v", lease.ID, safeUntil)
		}
		return a.answered(what, err, rpctypes.ErrLeaseNotFound)
	}
	use("puts", func(ctx context.Context) error { return a.put(ctx, key, lease.ID) })

	// Renewals at a short pace make a lease steady, and those at a long one race its expiry.
	pace := pick(a.dice, ttl/4, ttl/4, ttl, ttl*3/2)
	for n := a.dice.below(8); n > 0 && ctx.Err() == nil; n-- {
		time.Sleep(pace/2 + a.dice.upTo(pace/2))
		sent = a.now()
		if use("renewals", func(ctx context.Context) error { return errorOf(a.client.KeepAliveOnce(ctx, lease.ID)) }) {
			safeUntil = sent + ttl
		}
	}
	if a.dice.oneIn(3) {
		safeUntil = min(safeUntil, a.now())
		use("revocations", func(ctx context.Context) error { return errorOf(a.client.Revoke(ctx, lease.ID)) })
	}
	a.claim(func(h *history) error {
		for _, e := range h.byKey[key] {
			if !e.exists() && h.told[e.mod] < safeUntil {
				return fmt.Errorf("lease %x was gone at %v, and had until %v", lease.ID, h.told[e.mod], safeUntil)
			}
		}
		return nil
	})
}

// holdLock takes a lock, with the client's Mutex or the member's Lock service, and writes under it.
func (a actor) holdLock(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	session, err := concurrency.NewSession(a.client, concurrency.WithTTL(leaseSeconds), concurrency.WithContext(ctx))
	if !a.answered("leases", err) {
		return
	}
	defer session.Orphan()
	key, revision, err := a.lock(ctx, session)
	if err != nil { // As in etcd, the Lock service gives every error the code Unknown.
		_ = session.Close() // It expires otherwise.
		return
	}
	a.count("locks")
	a.held(key, revision)

	time.Sleep(a.dice.upTo(50 * time.Millisecond))
	p := &put{key: fencedKey, follows: -1}
	resp, err := a.client.Txn(ctx).If(clientv3.Compare(clientv3.CreateRevision(key), ">", 0)).Then(clientv3.OpPut(fencedKey, a.newValue(p))).Commit()
	if a.answered("transactions", err) && resp.Succeeded {
		a.wrote(p, resp.Header.Revision)
		a.held(key, resp.Header.Revision)
	}
	if !a.dice.oneIn(20) { // Else its holder has died.
		_ = session.Close()
	}
}

func (a actor) lock(ctx context.Context, session *concurrency.Session) (key string, revision int64, err error) {
	if a.dice.oneIn(2) {
		resp, err := v3lockpb.NewLockClient(a.client.ActiveConnection()).Lock(ctx, &v3lockpb.LockRequest{Name: []byte(lockName), Lease: int64(session.Lease())})
		return string(resp.GetKey()), resp.GetHeader().GetRevision(), err
	}
	mutex := concurrency.NewMutex(session, lockName)
	err = mutex.Lock(ctx)
	return mutex.Key(), mutex.Header().GetRevision(), err
}

// held requires a key to have been the oldest of the lock's at a revision. No two can be.
func (l *load) held(key string, revision int64) {
	l.claim(func(h *history) error {
		line := h.at(lockName, revision)
		if len(line) == 0 || slices.MinFunc(line, func(a, b entry) int { return cmp.Compare(a.create, b.create) }).key != key {
			return fmt.Errorf("%s held the lock at revision %d, where the history has %+v", key, revision, line)
		}
		return nil
	})
}

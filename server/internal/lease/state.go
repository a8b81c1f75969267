package lease

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

const (
	leaseTable mvcc.Table = "lease"
	clockTable mvcc.Table = "lease-clock"
	clockKey              = "clock"
)

// Observer hears what is applied. As in etcd, only the leader tells of renewals and expiries.
type Observer interface {
	Granted(ttl int64)
	Renewed()
	// Revoked follows an expiry too.
	Revoked()
	Expired()
}

type unobserved struct{}

func (unobserved) Granted(int64) {}
func (unobserved) Renewed()      {}
func (unobserved) Revoked()      {}
func (unobserved) Expired()      {}

// State is the machine.Part for leases. It keeps the table and the store in step.
type State struct {
	// Now is the monotonic clock. Nil is time.Now.
	Now func() time.Time
	// Observer may be nil.
	Observer Observer

	mu    sync.Mutex
	table *table
}

// with runs f on the table. The time is read under the lock, so that it never goes back.
func (s *State) with(f func(t *table, now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.Now
	if now == nil {
		now = time.Now
	}
	f(s.table, now())
}

func (s *State) observer() Observer { return cmp.Or[Observer](s.Observer, unobserved{}) }

// Exists reports whether a lease has been granted and not revoked.
func (s *State) Exists(id mvcc.LeaseID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.leases[id] != nil
}

// Load implements machine.Part.
func (s *State) Load(store *mvcc.Store) error {
	var stored commandpb.LeaseClock
	if err := store.Scan(clockTable, func(_, value []byte) error { return stored.UnmarshalVT(value) }); err != nil {
		return fmt.Errorf("loading the lease clock: %w", err)
	}
	var leases []*lease
	err := store.Scan(leaseTable, func(_, value []byte) error {
		var r commandpb.Lease
		err := r.UnmarshalVT(value)
		leases = append(leases, &lease{id: mvcc.LeaseID(r.Id), ttl: r.Ttl, renewal: r.Renewal, deadline: instant(r.Deadline), steady: r.Steady})
		return err
	})
	if err != nil {
		return fmt.Errorf("loading leases: %w", err)
	}
	s.with(func(_ *table, now time.Time) { s.table = newTable(&stored, leases, now) })
	return nil
}

// Handlers implements machine.Part.
func (s *State) Handlers() map[commandpb.Kind]machine.Handler {
	return map[commandpb.Kind]machine.Handler{
		commandpb.Kind_KIND_LEASE_GRANT:  machine.Decoding(locked(s, applyGrant)),
		commandpb.Kind_KIND_LEASE_REVOKE: machine.Decoding(locked(s, applyRevoke)),
		commandpb.Kind_KIND_LEASE_RENEW:  machine.Decoding(locked(s, applyRenew)),
		commandpb.Kind_KIND_LEASE_TICK:   machine.Decoding(locked(s, applyTick)),
		commandpb.Kind_KIND_LEASE_EXPIRE: machine.Decoding(locked(s, applyExpire)),
	}
}

// change is a command at work on the table.
type change struct {
	*machine.Command
	table    *table
	now      time.Time
	observer Observer
}

func locked[M any](s *State, apply func(change, M) machine.Result) func(*machine.Command, M) machine.Result {
	observer := s.observer()
	return func(c *machine.Command, body M) (result machine.Result) {
		s.with(func(t *table, now time.Time) { result = apply(change{c, t, now, observer}, body) })
		return result
	}
}

func applyGrant(c change, r *pb.LeaseGrantRequest) machine.Result {
	l := c.table.grant(mvcc.LeaseID(r.ID), r.TTL, c.now)
	if l == nil {
		return machine.Result{Err: rpctypes.ErrGRPCLeaseExist}
	}
	c.observer.Granted(l.ttl)
	c.storeLease(l)
	c.storeClock()
	if !c.Awaited {
		return machine.Result{}
	}
	return machine.Result{Response: &pb.LeaseGrantResponse{Header: c.Header(), ID: r.ID, TTL: r.TTL}}
}

func applyRevoke(c change, r *pb.LeaseRevokeRequest) machine.Result {
	id := mvcc.LeaseID(r.ID)
	if !c.table.revoke(id) {
		return machine.Result{Err: mvcc.ErrLeaseNotFound}
	}
	if err := c.erase(id); err != nil || !c.Awaited {
		return machine.Result{Err: err}
	}
	return machine.Result{Response: &pb.LeaseRevokeResponse{Header: c.Header()}}
}

func applyRenew(c change, r *commandpb.LeaseRenew) machine.Result {
	var ttls []int64
	if c.Awaited {
		ttls = make([]int64, len(r.Ids))
	}
	steady := r.Steady // They come in the order of the IDs.
	for i, id := range r.Ids {
		mark := len(steady) > 0 && steady[0] == id
		if mark {
			steady = steady[1:]
		}
		if l := c.table.renew(mvcc.LeaseID(id), mark, c.now); l != nil {
			c.storeLease(l)
			if c.table.leading {
				c.observer.Renewed()
			}
			if c.Awaited {
				ttls[i] = l.ttl
			}
		}
	}
	c.storeClock()
	if !c.Awaited {
		return machine.Result{}
	}
	return machine.Result{Response: &commandpb.LeaseRenewed{Ttls: ttls}}
}

func applyTick(c change, r *commandpb.LeaseTick) machine.Result {
	for _, l := range c.table.tick(r, c.Awaited, c.now) {
		c.storeLease(l)
	}
	c.storeClock()
	return machine.Result{}
}

func applyExpire(c change, r *commandpb.LeaseExpire) machine.Result {
	for _, timed := range r.Leases {
		if id := mvcc.LeaseID(timed.Id); c.table.expire(id, timed.Renewal) {
			if c.table.leading {
				c.observer.Expired()
			}
			if err := c.erase(id); err != nil {
				return machine.Result{Err: err}
			}
		}
	}
	return machine.Result{}
}

// erase deletes a lease's record and its keys. It fails only with the storage, and then so does the batch.
func (c change) erase(id mvcc.LeaseID) error {
	c.observer.Revoked()
	c.Batch.Delete(leaseTable, leaseKey(id))
	_, err := c.Batch.DeleteLeaseKeys(id)
	return err
}

func (c change) storeLease(l *lease) {
	record := &commandpb.Lease{Id: int64(l.id), Ttl: l.ttl, Renewal: l.renewal, Deadline: int64(l.deadline), Steady: l.steady}
	c.Batch.Set(leaseTable, leaseKey(l.id), machine.Record(record))
}

// storeClock leaves a store that never had a lease empty.
func (c change) storeClock() {
	if c.table.renewals > 0 {
		record := &commandpb.LeaseClock{Now: int64(c.table.clock.logged), Renewals: c.table.renewals}
		c.Batch.Set(clockTable, []byte(clockKey), machine.Record(record))
	}
}

func leaseKey(id mvcc.LeaseID) []byte { return binary.BigEndian.AppendUint64(nil, uint64(id)) }

package simulation

import (
	"context"
	"errors"
	"slices"
	"strconv"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/lease"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// Clients use few keys and leases, so that their requests meet. A key is one byte, from firstKey on.
const (
	firstKey   = 'a'
	keyCount   = 6
	leaseCount = 6
)

func (r *replica) Write() []byte {
	kind, body := r.request()
	return must(machine.Encode(kind, nil, body))
}

func (r *replica) request() (commandpb.Kind, proto.Message) {
	key, id := byte(firstKey+r.Random.IntN(keyCount)), 1+r.Random.Int64N(leaseCount)
	put := &pb.PutRequest{Key: []byte{key}, Value: strconv.AppendUint(nil, r.Random.Uint64(), 36)}
	switch n := r.Random.IntN(100); {
	case n < 35:
		put.Lease = pick(r.Random, 0, id)
		return commandpb.Kind_KIND_PUT, put
	case n < 50:
		seen := r.model.history[r.store.Revision()][key-firstKey].modified
		return commandpb.Kind_KIND_TXN, &pb.TxnRequest{
			Compare: []*pb.Compare{{Key: put.Key, Target: pb.Compare_MOD, TargetUnion: &pb.Compare_ModRevision{ModRevision: seen}}},
			Success: []*pb.RequestOp{{Request: &pb.RequestOp_RequestPut{RequestPut: put}}},
		}
	case n < 56:
		return commandpb.Kind_KIND_DELETE_RANGE, &pb.DeleteRangeRequest{Key: put.Key, RangeEnd: []byte{key + 1 + byte(r.Random.IntN(3))}}
	case n < 60:
		return commandpb.Kind_KIND_COMPACT, &pb.CompactionRequest{Revision: r.recentRevision()}
	case n < 75:
		return commandpb.Kind_KIND_LEASE_GRANT, &pb.LeaseGrantRequest{ID: id, TTL: pick[int64](r.Random, 1, 1, 2)}
	case n < 98:
		return commandpb.Kind_KIND_LEASE_RENEW, &commandpb.LeaseRenew{Ids: []int64{id}, Steady: pick(r.Random, nil, []int64{id})}
	default:
		return commandpb.Kind_KIND_LEASE_REVOKE, &pb.LeaseRevokeRequest{ID: id}
	}
}

func (r *replica) recentRevision() int64 {
	return max(1, int64(r.store.Revision())-r.Random.Int64N(10))
}

// Read demands all that any member had applied when it began. Some reads are of the past.
// Each also stands for a keepalive that has reached this member as a question for the leader.
func (r *replica) Read() func() {
	least, at := r.model.revision(), pick(r.Random, 0, 0, r.recentRevision())
	keepAlive := r.keepAlive(1 + r.Random.Int64N(leaseCount))
	return func() {
		keepAlive()
		if served := int64(r.store.Revision()); served < least {
			failf("stale read: revision %d was served after %d had been applied", served, least)
		}
		r.Reach("store read")
		r.checkRange(at)
	}
}

// keepAlive begins a renewal outside the log, and returns what follows the barrier.
func (r *replica) keepAlive(id int64) func() {
	sent, held, grants := r.Fastest(), r.model.leases[id], r.model.grants[id]
	return func() {
		responder := lease.Responder{State: r.leases, MayRenew: func(*commandpb.Caller, []int64) bool { return true }}
		answer := responder.Respond(machine.Record(&commandpb.LeaseQuestion{Ids: []int64{id}, Renew: true}))
		switch {
		case decode[commandpb.LeaseAnswer](answer).Ttls[0] == 0:
		case r.model.grants[id] != grants: // A grant since then lasts longer than this renewal.
		case held == nil:
			failf("lease %d was renewed after its end", id)
		case held.expired != 0 && held.expired-sent < held.ttl-clockGrain:
			failf("lease %d of %v was renewed, but expired %v after the renewal was sent", id, held.ttl, held.expired-sent)
		default:
			r.Reach("lease renewed without the log")
			held.renewed = max(held.renewed, sent)
		}
	}
}

// checkRange compares all keys with the model's, at a revision or, for zero, at the store's.
func (r *replica) checkRange(at int64) {
	response, err := r.store.Range(context.Background(), &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}, Revision: at})
	if at != 0 && at < int64(r.store.Compacted()) {
		if !errors.Is(err, mvcc.ErrCompacted) {
			failf("a read of the compacted revision %d ended with %v", at, err)
		}
		return
	}
	check(err)
	if at == 0 {
		at = response.Header.Revision
	}
	var found keys
	for _, kv := range response.Kvs {
		found[kv.Key[0]-firstKey] = entry{string(kv.Value), kv.CreateRevision, kv.ModRevision, kv.Version, kv.Lease}
	}
	live := slices.DeleteFunc(slices.Clone(found[:]), func(e entry) bool { return e.version == 0 })
	if want := r.model.history[at]; found != want || response.Count != int64(len(live)) {
		failf("at revision %d the store has the %d keys %v, and the model %v", at, response.Count, found, want)
	}
}

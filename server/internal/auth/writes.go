package auth

import (
	"fmt"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth/policy"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// writeCheck says why a command is refused. Its second error means that the body is malformed.
type writeCheck func(policy.Rights, []byte) (refusal, err error)

// writeChecks has every kind of command of a guarded part. One without a check is the
// server's own, which no client can send, or is checked at the gate.
var writeChecks = map[commandpb.Kind]writeCheck{
	commandpb.Kind_KIND_PUT:          decoding(policy.Rights.Put),
	commandpb.Kind_KIND_DELETE_RANGE: decoding(policy.Rights.Delete),
	commandpb.Kind_KIND_TXN:          decoding(policy.Rights.Txn),
	commandpb.Kind_KIND_COMPACT:      nil,

	commandpb.Kind_KIND_LEASE_GRANT:  decoding(func(r policy.Rights, _ *pb.LeaseGrantRequest) error { return r.Known() }),
	commandpb.Kind_KIND_LEASE_REVOKE: decoding(func(r policy.Rights, l *pb.LeaseRevokeRequest) error { return r.HoldLease(l.ID) }),
	commandpb.Kind_KIND_LEASE_RENEW:  decoding(mayRenew),
	commandpb.Kind_KIND_LEASE_TICK:   nil,
	commandpb.Kind_KIND_LEASE_EXPIRE: nil,
}

func decoding[T any, M message[T]](check func(policy.Rights, M) error) writeCheck {
	return func(r policy.Rights, body []byte) (refusal, err error) {
		request := M(new(T))
		if err := proto.Unmarshal(body, request); err != nil {
			return nil, err
		}
		return check(r, request), nil
	}
}

func mayRenew(r policy.Rights, renew *commandpb.LeaseRenew) error {
	checked := map[int64]bool{}
	for _, id := range renew.Ids {
		if !checked[id] {
			if err := r.HoldLease(id); err != nil {
				return err
			}
			checked[id] = true
		}
	}
	return nil
}

// MayRenew returns the check for renewals outside the log, which comes after the barrier. It allows
// only what the log would. Where it does not, the log decides, and gives the reason.
func (s *State) MayRenew(store *mvcc.Store) func(*commandpb.Caller, []int64) bool {
	leaseKeys := func(id int64) [][]byte { return store.LeaseKeys(mvcc.LeaseID(id)) }
	return func(caller *commandpb.Caller, ids []int64) bool {
		p := s.committed.Load()
		if !p.Enabled() {
			return true
		}
		rights := policy.Rights{Policy: p, Caller: caller, LeaseKeys: leaseKeys}
		allowed := (caller.GetSigned() || rights.Current() == nil) && mayRenew(rights, &commandpb.LeaseRenew{Ids: ids}) == nil
		return allowed && s.applied.Load() == p // Otherwise the keys may be newer than the policy.
	}
}

// Guard returns a part whose commands are applied only if their caller may send them.
func (s *State) Guard(part machine.Part) machine.Part { return guarded{part, s} }

type guarded struct {
	machine.Part
	state *State
}

func (g guarded) Handlers() map[commandpb.Kind]machine.Handler {
	handlers := map[commandpb.Kind]machine.Handler{}
	for kind, apply := range g.Part.Handlers() {
		check, listed := writeChecks[kind]
		if !listed {
			panic(fmt.Sprintf("auth: nothing says who may send a %v", kind))
		}
		if handlers[kind] = apply; check != nil {
			handlers[kind] = g.checking(check, apply)
		}
	}
	return handlers
}

func (g guarded) checking(check writeCheck, apply machine.Handler) machine.Handler {
	return func(c *machine.Command) (machine.Result, error) {
		if p := g.state.applied.Load(); p.Enabled() {
			if refusal, err := judge(p, c, check); refusal != nil || err != nil {
				return machine.Result{Err: refusal}, err
			}
		}
		return apply(c)
	}
}

func judge(p *policy.Policy, c *machine.Command, check writeCheck) (refusal, err error) {
	rights := policy.Rights{Policy: p, Caller: c.Caller, Unchecked: c.Level == 1}
	if rights.Unlimited() {
		return nil, nil
	}
	// A member that lagged may have believed a token that had been ended. It looks again.
	if stale := rights.Current(); stale != nil && c.Caller != nil && !c.Caller.Signed {
		return stale, nil
	}
	rights.LeaseKeys = func(id int64) [][]byte { return c.Batch.LeaseKeys(mvcc.LeaseID(id)) }
	return check(rights, c.Body)
}

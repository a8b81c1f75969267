package lease

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// Responder is the leader's side of questions about steady leases.
type Responder struct {
	State *State
	// MayRenew reports whether a caller is sure to have the right to renew leases.
	MayRenew func(caller *commandpb.Caller, ids []int64) bool
}

// Respond turns an encoded LeaseQuestion into an encoded LeaseAnswer. A read barrier must have
// passed since the question was put. A malformed question gets an empty answer.
func (r Responder) Respond(encoded []byte) []byte {
	var question commandpb.LeaseQuestion
	if question.UnmarshalVT(encoded) != nil {
		return nil
	}
	if question.Renew {
		return machine.Record(&commandpb.LeaseAnswer{Ttls: r.renewHere(question.Caller, question.Ids)})
	}
	answer := commandpb.LeaseAnswer{Ttls: make([]int64, len(question.Ids)), Remaining: make([]int64, len(question.Ids))}
	r.State.with(func(t *table, now time.Time) {
		for i, id := range question.Ids {
			if l := t.timedHere(mvcc.LeaseID(id)); l != nil {
				answer.Ttls[i], answer.Remaining[i] = l.ttl, t.remaining(l, now)
			}
		}
	})
	return machine.Record(&answer)
}

// renewHere returns the TTL of each lease that it has renewed, and 0 for the others. A read
// barrier must have passed since the renewals came.
func (r Responder) renewHere(caller *commandpb.Caller, ids []int64) []int64 {
	ttls := make([]int64, len(ids))
	if !r.MayRenew(caller, ids) {
		return ttls
	}
	r.State.with(func(t *table, now time.Time) {
		for i, id := range ids {
			if l := t.renewUnlogged(mvcc.LeaseID(id), now); l != nil {
				ttls[i] = l.ttl
				r.State.observer().Renewed()
			}
		}
	})
	return ttls
}

var errMalformedAnswer = status.Error(codes.Internal, "the leader's answer about a lease is malformed")

// consult returns an answer that has an entry for each lease of the question.
func (s *Service) consult(ctx context.Context, question *commandpb.LeaseQuestion) (*commandpb.LeaseAnswer, error) {
	encoded, err := s.Cluster.Consult(ctx, machine.Record(question))
	if err != nil {
		return nil, err
	}
	answer, count := &commandpb.LeaseAnswer{}, len(question.Ids)
	if answer.UnmarshalVT(encoded) != nil || len(answer.Ttls) != count || !question.Renew && len(answer.Remaining) != count {
		return nil, errMalformedAnswer
	}
	return answer, nil
}

// The methods below choose a request's way by what this member has applied, which may be out of date.

func (s *State) timedElsewhere(id mvcc.LeaseID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.timedElsewhere(id)
}

func (s *State) anySteady(ids []int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(ids, func(id int64) bool { return s.table.isSteady(mvcc.LeaseID(id)) })
}

func (s *State) renewedSteadily(ids []int64) (steady []int64) {
	s.with(func(t *table, now time.Time) {
		for _, id := range ids {
			if t.renewedSteadily(mvcc.LeaseID(id), now) {
				steady = append(steady, id)
			}
		}
	})
	return steady
}

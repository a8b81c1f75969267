package lease

import (
	"context"
	"slices"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// renewAtOnce returns the TTL of a lease that it has renewed, or 0 if that would mean waiting for
// another member.
func (s *Service) renewAtOnce(ctx context.Context, id int64) int64 {
	if !s.Cluster.Current() {
		return 0
	}
	caller, err := s.Guard.Caller(ctx)
	if err != nil {
		return 0
	}
	return s.renewHere(caller, []int64{id})[0]
}

// renew returns each lease's TTL, or 0 if there is no such lease. The leader renews the steady
// ones. The rest go through the log, which alone refuses a renewal.
func (s *Service) renew(ctx context.Context, ids []int64) ([]int64, error) {
	ttls, err := s.renewSteady(ctx, ids)
	if err != nil || !slices.Contains(ttls, 0) {
		return ttls, err
	}
	command := &commandpb.LeaseRenew{}
	for i, id := range ids {
		if ttls[i] == 0 {
			command.Ids = append(command.Ids, id)
		}
	}
	if s.Cluster.Level() >= steadyLevel {
		command.Steady = s.State.renewedSteadily(command.Ids)
	}
	renewed, err := replica.Ask[*commandpb.LeaseRenewed](ctx, s.Log, commandpb.Kind_KIND_LEASE_RENEW, command)
	if err != nil {
		return nil, err
	}
	logged := renewed.Ttls
	for i := range ttls {
		if ttls[i] == 0 {
			ttls[i], logged = logged[0], logged[1:]
		}
	}
	return ttls, nil
}

// renewSteady returns 0 for each lease that it has not renewed.
func (s *Service) renewSteady(ctx context.Context, ids []int64) ([]int64, error) {
	if !s.State.anySteady(ids) {
		return make([]int64, len(ids)), nil
	}
	caller, err := s.Guard.Caller(ctx)
	if err != nil {
		return nil, err
	}
	answer, err := s.consult(ctx, &commandpb.LeaseQuestion{Ids: ids, Renew: true, Caller: caller})
	return answer.GetTtls(), err
}

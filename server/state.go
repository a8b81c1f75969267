package server

import (
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/alarm"
	"github.com/quorate-db/quorate/server/internal/auth"
	"github.com/quorate-db/quorate/server/internal/cluster"
	"github.com/quorate-db/quorate/server/internal/hashcheck"
	"github.com/quorate-db/quorate/server/internal/kv"
	"github.com/quorate-db/quorate/server/internal/lease"
	"github.com/quorate-db/quorate/server/internal/machine"
	"github.com/quorate-db/quorate/server/internal/metrics"
	"github.com/quorate-db/quorate/server/internal/upkeep/repairs"
)

// state is the parts of the replicated machine.
type state struct {
	leases   lease.State
	profiles cluster.Profiles
	alarms   alarm.State
	users    *auth.State
	marks    hashcheck.Marks
	repairs  repairs.State
	measured *metrics.Meter // nil unless the member runs
}

// measure comes before machine.
func (s *state) measure(meter *metrics.Meter) { s.measured, s.leases.Observer = meter, meter.Leases() }

// machine loads the parts from a store. A command's answer may take up to answerBytes.
func (s *state) machine(store *mvcc.Store, answerBytes int64) (*machine.Machine, error) {
	writes := kv.NewApplier(s.leases.Exists)
	writes.Room = mvcc.FixedRoom(answerBytes)
	keys, leases := s.alarms.Guard(s.users.Guard(writes)), s.alarms.Guard(s.users.Guard(&s.leases))
	if s.measured != nil {
		keys = s.measured.TimeCompactions(keys, store)
	}
	s.marks.LeaseSum, s.marks.Policy = s.leases.Sum, s.users.Applied
	return machine.New(store, keys, leases, s.users, &s.profiles, &s.alarms, &s.marks, &s.repairs)
}

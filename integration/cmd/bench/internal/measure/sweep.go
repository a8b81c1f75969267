package measure

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// A Step is a steady load.
type Step struct {
	results.Cell
	WarmUp, Window time.Duration
}

// A Sweep is steps on one cluster, whose members and network the first one gives. Light steps
// should come first, so that none pays for background work that a heavy one has left.
type Sweep []Step

func (s Sweep) String() string { return s[0].Name() }

// Estimate implements Trial.
func (s Sweep) Estimate(settings Settings) time.Duration {
	total := startUp + loads[s[0].Workload].data.loadingTime(settings)
	for _, step := range s {
		// Before and after a window, each client waits for one more answer.
		total += step.WarmUp + step.Window + 2*step.RoundTrip + time.Duration(step.Clients)*300*time.Microsecond + loads[step.Workload].extra
	}
	return total
}

// Obstacle implements Trial.
func (s Sweep) Obstacle(system System) error {
	for _, step := range s {
		switch load := loads[step.Workload]; {
		case step.RoundTrip > 0 && !cluster.HasProcfs:
			return errors.New("the proxy between members needs Linux")
		case step.RoundTrip > 0, load.intrusive && system.Running():
			return system.startable()
		case system.Running() && system.members != step.Members:
			return fmt.Errorf("the cluster's size is %d (see -members)", system.members)
		case system.Name == results.Nothing && !HasLimit(step.Workload):
			return errors.New("that load needs a server that keeps what it is given")
		}
	}
	return nil
}

// Build implements Trial.
func (s Sweep) Build() error {
	for _, step := range s {
		for _, program := range loads[step.Workload].programs {
			if _, err := program(); err != nil {
				return err
			}
		}
	}
	return nil
}

// Run implements Trial.
func (s Sweep) Run(ctx context.Context, settings Settings, system System, save func(results.Run)) (err error) {
	t := newTarget()
	defer t.close(&err)
	if err := s.prepare(ctx, loads[s[0].Workload].adjust(settings), system, t); err != nil {
		return err
	}
	for _, step := range s {
		run, err := step.measure(ctx, settings, t)
		if err != nil {
			return fmt.Errorf("%s: %w", step.Name(), err)
		}
		if system.Name != results.Nothing && !stillLeads(ctx, t.leader) {
			settings.Note("the leader changed, so the clients are not where the cell says")
			run.Figures[results.LeaderLost] = 1
		}
		save(run)
	}
	return nil
}

func stillLeads(ctx context.Context, d *door) bool {
	ctx, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	leads, _ := d.leads(ctx)
	return leads
}

// prepare opens the target.
func (s Sweep) prepare(ctx context.Context, settings Settings, system System, t *target) error {
	first, load := s[0], loads[s[0].Workload]
	switch {
	case system.Running():
		return t.visit(ctx, system)
	case system.Name == results.Nothing:
		return t.startNothing(ctx, settings)
	}
	config := cluster.Config{Size: first.Members, Proxied: first.RoundTrip > 0, TLS: load.tls}
	if load.data == scattered {
		config.Flags = system.roomFlags()
	}
	switch err := t.create(ctx, settings, system, config); {
	case err != nil:
		return err
	case first.Continents:
		if err := t.moveLeader(ctx, t.cluster.Members[0]); err != nil {
			return err
		}
		spreadOverContinents(t.cluster)
	case first.RoundTrip > 0:
		t.cluster.Network.SetRoundTrip(first.RoundTrip)
	}
	return nil
}

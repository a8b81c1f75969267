package measure

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"time"

	"github.com/pingcap/go-ycsb/pkg/prop"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/proxy"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

// loadingClients insert the records.
const loadingClients = 100

// Workloads lists what a step can run.
func Workloads() []string {
	return append(slices.Sorted(maps.Keys(workload.Mixes)), Idle, FanOut, Notify, Kubernetes)
}

// A Step is a steady load.
type Step struct {
	results.Cell
	WarmUp, Window time.Duration
}

// A Sweep is steps on one cluster, whose members and network the first one gives. Light steps
// should come first, so that none pays for background work that a heavy one has left.
type Sweep []Step

func (s Sweep) String() string {
	return fmt.Sprintf("%s/%d on %d members", s[0].Workload, s[0].Clients, s[0].Members)
}

// Estimate implements Trial.
func (s Sweep) Estimate() time.Duration {
	total := startUp
	for _, step := range s {
		total += step.WarmUp + step.Window + 2*step.RoundTrip
	}
	return total
}

// Obstacle implements Trial.
func (s Sweep) Obstacle(system System) error {
	for _, step := range s {
		switch {
		case step.RoundTrip > 0 && !cluster.HasProcfs:
			return errors.New("the proxy between members needs Linux")
		case step.RoundTrip > 0:
			return system.startable()
		case system.Running() && system.members != step.Members:
			return fmt.Errorf("the cluster's size is %d (see -members)", system.members)
		case system.Name == results.Nothing && (step.AtFollower || !slices.Contains([]string{"write", "a", "b", "c"}, step.Workload)):
			return errors.New("it has only puts and gets, and no follower")
		}
	}
	return nil
}

// Run implements Trial.
func (s Sweep) Run(ctx context.Context, settings Settings, system System, save func(results.Run)) (err error) {
	t := newTarget()
	defer t.close(&err)
	if err := s.prepare(ctx, settings, system, t); err != nil {
		return err
	}
	for _, step := range s {
		figures, err := step.measure(ctx, settings, t)
		if err != nil {
			return err
		}
		if system.Name != results.Nothing && !stillLeads(ctx, t.leader) {
			settings.Note("the leader changed, so the clients are not where the cell says")
			figures[results.LeaderLost] = 1
		}
		save(results.Run{Cell: step.Cell, Figures: figures})
	}
	return nil
}

func stillLeads(ctx context.Context, d *door) bool {
	ctx, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	leads, _ := d.leads(ctx)
	return leads
}

// prepare opens the target and loads it through its leader. The network slows down only
// then, since loading is not what is measured.
func (s Sweep) prepare(ctx context.Context, settings Settings, system System, t *target) (err error) {
	first := s[0]
	switch {
	case system.Running():
		err = t.visit(ctx, system)
	case system.Name == results.Nothing:
		err = t.startNothing(ctx, settings)
	default:
		err = t.create(ctx, settings, system, cluster.Config{Size: first.Members, Proxied: first.RoundTrip > 0, TLS: first.Workload == Kubernetes})
	}
	if err == nil && first.Continents {
		err = t.moveLeader(ctx, t.cluster.Members[0])
	}
	if err == nil && first.Workload != Kubernetes {
		err = loadTable(ctx, settings, t)
	}
	switch {
	case err != nil:
	case first.Continents:
		spreadOverContinents(t.cluster)
	case first.RoundTrip > 0:
		t.cluster.Network.SetRoundTrip(first.RoundTrip)
	}
	return err
}

func tableName(prefix string) string { return prefix + "t" }

// ycsb returns one of go-ycsb's workloads on the trial's table.
func ycsb(settings Settings, prefix string, d *door, name string) (*workload.Workload, error) {
	mix := workload.Mixes[name].With(workload.NoFields).With(workload.Mix{prop.TableName: tableName(prefix)})
	return workload.New(mix, settings.Records, workload.Lean(d.client, settings.ValueSize))
}

func loadTable(ctx context.Context, settings Settings, t *target) error {
	w, err := ycsb(settings, t.prefix, t.leader, "write")
	if err != nil {
		return err
	}
	return w.Load(ctx, loadingClients)
}

// A load runs clients from now to the end of a window.
type load func(ctx context.Context, clients int, begin, end time.Time) workload.Result

// load opens what the step needs, which lasts until ctx ends.
func (s Step) load(ctx context.Context, settings Settings, t *target) (load, error) {
	d := t.leader
	if s.AtFollower {
		if d = t.follower; d == nil {
			return nil, errors.New("there is no follower to connect to")
		}
	}
	mix := s.Workload
	switch s.Workload {
	case Kubernetes:
		return openKubernetes(ctx, settings, t, d, s.Clients)
	case FanOut:
		return openAudience(ctx, settings, t.prefix, d, settings.Watchers)
	case Notify:
		return openAudience(ctx, settings, t.prefix, d, 1)
	case Idle:
		mix = "write"
		if err := openIdleWatches(ctx, t.prefix, d, settings.IdleWatchers); err != nil {
			return nil, err
		}
	}
	w, err := ycsb(settings, t.prefix, d, mix)
	if err != nil {
		return nil, err
	}
	return w.RunWindow, nil
}

func (s Step) measure(ctx context.Context, settings Settings, t *target) (results.Figures, error) {
	// A deadline would travel with every request, which go-ycsb's own driver does not do.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer time.AfterFunc(s.WarmUp+s.Window+grace, func() { cancel(errors.New("the servers stopped answering")) }).Stop()

	run, err := s.load(ctx, settings, t)
	if err != nil {
		return nil, fmt.Errorf("preparing %s: %w", s.Workload, err)
	}
	var probe *proxy.Probe
	if s.RoundTrip > 0 {
		if probe, err = proxy.StartProbe(s.RoundTrip); err != nil {
			return nil, err
		}
		defer probe.Stop()
	}

	runtime.GC()
	begin := time.Now().Add(s.WarmUp)
	atBegin := make(chan usage, 1)
	defer time.AfterFunc(s.WarmUp, func() { atBegin <- t.usage() }).Stop()
	r := run(ctx, s.Clients, begin, begin.Add(s.Window))
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	before, after := <-atBegin, t.usage()

	if r.Err != nil {
		settings.Note("%d operations failed, one with: %v", r.Failed, r.Err)
	}
	figures := results.Figures{results.Throughput: r.Throughput, results.Failed: float64(r.Failed)}
	if len(r.Latencies) == 0 {
		return figures, nil
	}
	figures[results.P50], figures[results.P99] = milliseconds(r.Percentile(50)), milliseconds(r.Percentile(99))
	perOperation := func(cpu time.Duration) float64 { return cpu.Seconds() * 1e6 / float64(len(r.Latencies)) }
	figures[results.ClientCPU] = perOperation(after.clientCPU - before.clientCPU)
	if after.PeakRSS > 0 {
		figures[results.CPU] = perOperation(after.CPU - before.CPU)
		figures[results.PeakMemory] = mebibytes(after.PeakRSS)
	}
	if probe != nil {
		if mean := probe.Mean(); mean > 0 {
			figures[results.ProxyRoundTrip] = milliseconds(mean)
		}
	}
	return figures, nil
}

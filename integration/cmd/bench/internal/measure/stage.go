package measure

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/proxy"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

// preparers is the number of clients that prepare a step and clean up after it.
const preparers = 100

// A stage is one step on one target: all that a load has to work with.
type stage struct {
	Step
	Settings
	*target
	*door // where the clients connect
	// keys are those of the load's data set.
	keys keySpace

	// A load may change these before it calls drive.
	schedule func(time.Duration) workload.Schedule
	// units is how many an operation counts for.
	units int
	// beside runs from the start of the window. It may be nil.
	beside func() error
	// byMember asks for each member's own figures.
	byMember bool

	run results.Run
}

func (step Step) measure(ctx context.Context, settings Settings, t *target) (results.Run, error) {
	// A deadline would travel with every request, which go-ycsb's own driver does not do.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer time.AfterFunc(step.WarmUp+step.Window+2*grace, func() { cancel(errors.New("the servers stopped answering")) }).Stop()

	load := loads[step.Workload]
	s := &stage{
		Step: step, Settings: load.adjust(settings), target: t, schedule: workload.For, units: 1,
		door: map[results.Place]*door{results.Leader: t.leader, results.Follower: t.follower, results.All: t.all}[step.At],
		run:  results.Run{Cell: step.Cell, Figures: results.Figures{}},
	}
	if s.door == nil {
		return s.run, errors.New("there is no follower to connect to")
	}
	err := load.data.provide(ctx, s)
	if err == nil {
		err = load.run(ctx, s)
	}
	return s.run, errors.Join(context.Cause(ctx), err)
}

// drive has the clients call op in a loop: first to warm up, and then for the measured window.
// An operation that fails is counted, in either.
func (s *stage) drive(ctx context.Context, op workload.Operation) error {
	if s.WarmUp > 0 {
		r := workload.Drive(ctx, s.Clients, s.schedule(s.WarmUp), op)
		s.countFailures(r.Failed, r.Err)
	}
	if s.RoundTrip > 0 {
		probe, err := proxy.StartProbe(s.RoundTrip)
		if err != nil {
			return err
		}
		defer probe.Stop()
		defer func() {
			if mean := probe.Mean(); mean > 0 {
				s.run.Figures[results.ProxyRoundTrip] = milliseconds(mean)
			}
		}()
	}
	runtime.GC()

	before := s.usage()
	var beside sync.WaitGroup
	var err error
	if s.beside != nil {
		beside.Go(func() { err = s.beside() })
	}
	r := workload.Drive(ctx, s.Clients, s.schedule(s.Window), op)
	s.recordUsage(before, len(r.Latencies)*s.units, r.Elapsed)
	beside.Wait()

	s.countFailures(r.Failed, r.Err)
	rate := r.Throughput()
	if s.RoundTrip > 0 {
		rate = r.SumOfRates
	}
	s.run.Figures[results.Throughput] = rate * float64(s.units)
	if len(r.Latencies) > 0 {
		for figure, percentile := range map[results.Figure]float64{results.P50: 50, results.P99: 99, results.Slowest: 100} {
			s.run.Figures[figure] = milliseconds(r.Percentile(percentile))
		}
	}
	return err
}

func (s *stage) countFailures(n int, one error) {
	if s.run.Figures[results.Failed] += float64(n); n > 0 {
		s.Note("%d operations failed, one with: %v", n, one)
	}
}

// recordUsage charges some operations with all that has been consumed since before.
func (s *stage) recordUsage(before usage, operations int, elapsed time.Duration) {
	if operations == 0 {
		return
	}
	after, figures := s.usage(), s.run.Figures
	perOperation := func(cpu time.Duration) float64 { return cpu.Seconds() * 1e6 / float64(operations) }
	figures[results.ClientCPU] = perOperation(after.clientCPU - before.clientCPU)
	if len(after.members) == 0 {
		return
	}
	all := after.overall()
	figures[results.CPU] = perOperation(all.CPU - before.overall().CPU)
	figures[results.Memory], figures[results.PeakMemory] = mebibytes(all.RSS), mebibytes(all.PeakRSS)
	if s.byMember {
		for i, m := range after.members {
			busy := 100 * (m.CPU - before.members[i].CPU).Seconds() / elapsed.Seconds()
			s.run.ByMember = append(s.run.ByMember, results.Figures{results.Memory: mebibytes(m.RSS), results.Busy: busy})
		}
	}
}

// eachClient does something once for every client.
func (s *stage) eachClient(ctx context.Context, do workload.Operation) error {
	return workload.Each(ctx, preparers, s.Clients, do)
}

// undo is eachClient for cleaning up, even after an interrupt. It adds its error to a load's.
func (s *stage) undo(ctx context.Context, err *error, do workload.Operation) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), answerTime)
	defer cancel()
	*err = errors.Join(*err, s.eachClient(ctx, do))
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/measure"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/report"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// A turn is one trial on one system.
type turn struct {
	trial  measure.Trial
	system measure.System
}

// schedule puts all turns in order, and tells the user which ones cannot be had.
func schedule(o options) (turns []turn) {
	for _, e := range o.experiments {
		matches := planner{o, e}.matches()
		for i, m := range matches {
			matches[i].systems = slices.DeleteFunc(slices.Clone(m.systems), func(s measure.System) bool {
				err := m.trial.Obstacle(s)
				if err != nil {
					o.Note("skipping %s, %v, for %s: %v", e, m.trial, s.Name, err)
				}
				return err != nil
			})
		}
		repeats := 3
		if e == results.Scale {
			repeats = 1
		}
		for repeat := range cmp.Or(o.repeats, repeats) {
			for _, m := range matches {
				for i := range m.systems {
					turns = append(turns, turn{m.trial, m.systems[(repeat+i)%len(m.systems)]})
				}
			}
		}
	}
	return turns
}

func estimate(turns []turn) (total time.Duration) {
	for _, t := range turns {
		total += t.trial.Estimate()
	}
	return total
}

// A session takes the turns, and keeps their runs.
type session struct {
	options
	folder *results.Folder // nil if runs are not saved
	runs   []results.Run
	errs   []error
}

// measure goes on after a trial that broke, so that one mishap does not cost all the others.
func (s *session) measure(ctx context.Context, turns []turn) error {
	if len(turns) == 0 {
		return errors.New("there is nothing that these systems can run")
	}
	began := time.Now()
	for i, t := range turns {
		if ctx.Err() != nil {
			return errors.Join(append(s.errs, errors.New("interrupted"))...)
		}
		// The pace so far corrects the estimate, the more the longer it has lasted.
		pace := float64(time.Since(began)+time.Minute) / float64(estimate(turns[:i])+time.Minute)
		left := time.Duration(pace * float64(estimate(turns[i:])))
		s.Note("[%d/%d, about %v left] %s", i+1, len(turns), left.Round(time.Second), t.system.Name)
		err := t.trial.Run(ctx, s.Settings, t.system, func(run results.Run) { s.keep(t.system, run) })
		if err != nil {
			err = fmt.Errorf("%v, for %s: %w", t.trial, t.system.Name, err)
			s.errs = append(s.errs, err)
			s.Note("%v", err)
		}
	}
	s.Note("that took %v\n", time.Since(began).Round(time.Second))
	return errors.Join(s.errs...)
}

func (s *session) keep(system measure.System, run results.Run) {
	run.System = system.Name
	run.Setting = fmt.Sprintf("%s/%s with %d CPUs; values of %d bytes", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), s.ValueSize)
	if run.Keys == 0 {
		run.Setting += fmt.Sprintf(" in %d keys", s.Records)
	}
	if run.Workload == measure.Kubernetes && s.NoCompaction {
		run.Setting += "; no compaction"
	}
	s.runs = append(s.runs, run)
	if s.folder != nil {
		s.errs = append(s.errs, s.folder.Save(run))
	}

	line := fmt.Sprintf("  %-10s %-24s", run.Experiment, describe(run.Cell))
	for _, f := range []results.Figure{results.Throughput, results.Gap, results.P99, results.CPU} {
		if value, ok := run.Figures[f]; ok {
			line += fmt.Sprintf(" %9.1f %s", value, f)
		}
	}
	s.Note("%s", line)
	if failed := run.Figures[results.Failed]; failed > 0 && run.Fault == "" {
		s.errs = append(s.errs, fmt.Errorf("%s, for %s: %.0f operations failed", describe(run.Cell), system.Name, failed))
	}
}

func (s *session) report(out io.Writer) error {
	if s.folder == nil || len(s.runs) == 0 {
		_, err := io.WriteString(out, report.Markdown(results.Gather(s.runs)))
		return err
	}
	if err := publish(s.out, out); err != nil {
		return err
	}
	s.Note("\nThe results, tables and plots are in %s", s.out)
	return nil
}

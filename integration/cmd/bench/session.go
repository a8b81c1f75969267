package main

import (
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
	for _, t := range turns {
		if err := t.trial.Build(); err != nil {
			return err
		}
	}
	s.announce(turns)
	began := time.Now()
	for i, t := range turns {
		if ctx.Err() != nil {
			return errors.Join(append(s.errs, errors.New("interrupted"))...)
		}
		if t.onlyClose {
			cells := closeCells(s.runs)
			if t.trial = narrow(t.trial, func(c results.Cell) bool { return cells[c] }); t.trial == nil {
				continue
			}
		}
		// The pace so far corrects the estimate, the more the longer it has lasted.
		pace := float64(time.Since(began)+time.Minute) / float64(estimate(s.Settings, turns[:i])+time.Minute)
		left := time.Duration(pace * float64(estimate(s.Settings, turns[i:])))
		s.Note("[%d/%d, about %v left] %s", i+1, len(turns), left.Round(time.Second), t.system.Name)
		err := t.trial.Run(ctx, s.Settings, t.system, func(run results.Run) { s.keep(t.system, run) })
		if err != nil {
			err = fmt.Errorf("%s, for %s: %w", t.experiment, t.system.Name, err)
			s.errs = append(s.errs, err)
			s.Note("%v", err)
		}
	}
	s.Note("that took %v\n", time.Since(began).Round(time.Second))
	return errors.Join(s.errs...)
}

// announce says how long each experiment should take, and all of them.
func (s *session) announce(turns []turn) {
	for _, e := range s.experiments {
		own := slices.DeleteFunc(slices.Clone(turns), func(t turn) bool { return t.experiment != e })
		s.Note("%-10s %v", e, estimate(s.Settings, own).Round(time.Second))
	}
	s.Note("that should take about %v\n", estimate(s.Settings, turns).Round(time.Second))
}

// setting describes the machine, and the data that the user's flags give a run.
func (s *session) setting(c results.Cell) string {
	text := fmt.Sprintf("%s/%s with %d CPUs; %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), measure.DescribeData(c, s.Settings))
	if c.Workload == "kubernetes" && s.NoCompaction {
		text += "; no compaction"
	}
	return text
}

func (s *session) keep(system measure.System, run results.Run) {
	run.System, run.Setting = system.Name, s.setting(run.Cell)
	s.runs = append(s.runs, run)
	if s.folder != nil {
		s.errs = append(s.errs, s.folder.Save(run))
	}

	line := fmt.Sprintf("  %-10s %-34s", run.Experiment, run.Name())
	for _, f := range []results.Figure{results.Throughput, results.Gap, results.P99, results.CPU} {
		if value, ok := run.Figures[f]; ok {
			line += fmt.Sprintf(" %9.1f %s", value, f)
		}
	}
	s.Note("%s", line)
	if failed := run.Figures[results.Failed]; failed > 0 && run.Fault == "" {
		s.errs = append(s.errs, fmt.Errorf("%s, for %s: %.0f operations failed", run.Name(), system.Name, failed))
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

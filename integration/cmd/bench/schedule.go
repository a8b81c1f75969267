package main

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/measure"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

const (
	// closeRatio is the throughput over the baseline's under which noise could hide a loss.
	closeRatio = 1.2
	// closeShare is a guess, for estimates: one cell in so many is close.
	closeShare = 8
)

// A turn is one trial on one system.
type turn struct {
	experiment results.Experiment
	trial      measure.Trial
	system     measure.System
	// onlyClose leaves out the cells whose first runs were not close.
	onlyClose bool
}

// schedule puts all turns in order.
func schedule(o options) (turns []turn) {
	for _, e := range o.experiments {
		matches := possible(o, e)
		for round := range cmp.Or(o.repeats, 3) {
			for _, m := range matches {
				repeat := m.repeat
				if o.repeats > 0 {
					repeat = always
				}
				if round > 0 && repeat == never {
					continue
				}
				for i := range m.systems {
					turns = append(turns, turn{e, m.trial, m.systems[(round+i)%len(m.systems)], round > 0 && repeat == ifClose})
				}
			}
		}
	}
	return turns
}

// possible is the experiment's matches that the user wants, and tells which ones cannot be had.
func possible(o options, e results.Experiment) (matches []match) {
	for _, m := range (planner{o, e}).matches() {
		if len(o.only) > 0 {
			if m.trial = narrow(m.trial, func(c results.Cell) bool { return slices.Contains(o.only, c.Workload) }); m.trial == nil {
				continue
			}
		}
		m.systems = slices.DeleteFunc(slices.Clone(m.systems), func(s measure.System) bool {
			err := m.trial.Obstacle(s)
			if err != nil {
				o.Note("skipping %s, %v, for %s: %v", e, m.trial, s.Name, err)
			}
			return err != nil
		})
		matches = append(matches, m)
	}
	return matches
}

// narrow keeps some cells of a sweep, and returns nil if none is left or the trial is no sweep.
func narrow(trial measure.Trial, keep func(results.Cell) bool) measure.Trial {
	sweep, _ := trial.(measure.Sweep)
	if sweep = slices.DeleteFunc(slices.Clone(sweep), func(s measure.Step) bool { return !keep(s.Cell) }); len(sweep) == 0 {
		return nil
	}
	return sweep
}

// closeCells looks only at first runs, so that all systems repeat the same cells in every round.
func closeCells(runs []results.Run) map[results.Cell]bool {
	set, cells := results.Gather(runs), map[results.Cell]bool{}
	for i := range set {
		set[i].Runs = set[i].Runs[:1]
	}
	for _, s := range set {
		if s.System != set.Baseline() && set.Ratio(s, results.Throughput) < closeRatio {
			cells[s.Cell] = true
		}
	}
	return cells
}

func estimate(settings measure.Settings, turns []turn) (total time.Duration) {
	for _, t := range turns {
		took := t.trial.Estimate(settings)
		if t.onlyClose {
			took /= closeShare
		}
		total += took
	}
	return total
}

package main

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/measure"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

const (
	defaultElectionTimeout = time.Second
	// shortWarmUp is enough on a cluster that has just been loaded.
	shortWarmUp = 500 * time.Millisecond
)

// A match is a trial, and the systems that take turns at it.
type match struct {
	trial   measure.Trial
	systems []measure.System
}

// A planner lays out one experiment.
type planner struct {
	options
	experiment results.Experiment
}

func (p planner) matches() []match {
	return map[results.Experiment]func() []match{
		results.Site: p.site, results.Kubernetes: p.kubernetes, results.Continents: p.continents,
		results.Failover: p.failover, results.Watch: p.watch, results.Scale: p.scale, results.Custom: p.custom,
	}[p.experiment]()
}

// sizes returns the experiment's sizes of cluster: only the first for a quick run, or the user's.
func (p planner) sizes(own ...int) []int {
	if p.members > 0 || p.quick {
		return []int{cmp.Or(p.members, own[0])}
	}
	return own
}

func (p planner) step(c results.Cell, warmUp, window time.Duration) measure.Step {
	c.Experiment = p.experiment
	if p.warmUp >= 0 {
		warmUp = p.warmUp
	}
	return measure.Step{Cell: c, WarmUp: warmUp, Window: cmp.Or(p.duration, window)}
}

// quorumReaders is quorate in its other read mode, if the benchmark starts it and the user
// has not named that mode already.
func (p planner) quorumReaders() []measure.System {
	i := slices.IndexFunc(p.systems, func(s measure.System) bool { return s.Name == results.Quorate && !s.Running() })
	if i < 0 {
		return nil
	}
	quorum := p.systems[i].With(results.QuorumFlag)
	if slices.ContainsFunc(p.systems, func(s measure.System) bool { return s.Name == quorum.Name }) {
		return nil
	}
	return []measure.System{quorum}
}

func (p planner) bothReadModes() []measure.System { return slices.Concat(p.systems, p.quorumReaders()) }

func (p planner) site() []match {
	clients, window := []int{1, 5, 20, 50, 200}, 3*time.Second
	if p.quick {
		clients, window = []int{1, 20, 200}, 2*time.Second
	}
	sweep := func(workload string, members int) (s measure.Sweep) {
		for _, n := range clients {
			c := results.Cell{Experiment: results.Site, Workload: workload, Clients: n, Members: members}
			if c.Headline() && members > 0 {
				s = append(s, p.step(c, shortWarmUp, window))
			} else {
				s = append(s, p.step(c, shortWarmUp/2, time.Second)) // It only gives a curve its shape.
			}
		}
		return s
	}
	var matches []match
	for _, w := range []struct {
		name    string
		systems []measure.System
	}{{"write", p.systems}, {"b", p.bothReadModes()}} {
		for _, members := range p.sizes(3, 5) {
			matches = append(matches, match{sweep(w.name, members), w.systems})
		}
		matches = append(matches, match{sweep(w.name, 0), []measure.System{measure.Nothing}})
	}
	return matches
}

func (p planner) kubernetes() []match {
	c, window := results.Cell{Workload: measure.Kubernetes, Clients: 100, Members: p.sizes(3)[0]}, 5*time.Second
	if p.quick {
		window = 3 * time.Second
	}
	return []match{{measure.Sweep{p.step(c, time.Second, window)}, p.bothReadModes()}}
}

func (p planner) continents() []match {
	var matches []match
	for _, members := range p.sizes(3, 9) {
		step := func(workload string, clients int, atFollower bool, window time.Duration) measure.Step {
			return p.step(results.Cell{
				Workload: workload, Clients: clients, AtFollower: atFollower,
				Members: members, Continents: true, RoundTrip: measure.NearestSite,
			}, shortWarmUp, window)
		}
		// One client's latency hardly varies here, so a few operations show it.
		const brief = 1500 * time.Millisecond
		read, mixed := step("c", 1, true, brief), step("b", 200, false, 3*time.Second)
		matches = append(matches, match{measure.Sweep{
			step("write", 1, false, time.Second), step("write", 1, true, brief), read,
			step("write", 20, false, time.Second), step("write", 100, false, brief), step("write", 200, false, 4*time.Second), mixed,
		}, p.systems}, match{measure.Sweep{read, mixed}, p.quorumReaders()})
	}
	return matches
}

func (p planner) failover() []match {
	fail := func(fault results.Fault, timeout, before time.Duration) match {
		c := results.Cell{Experiment: p.experiment, Members: max(3, p.members), Clients: 20, Fault: fault, ElectionTimeout: timeout}
		return match{measure.Failover{Cell: c, Before: cmp.Or(p.duration, before), After: cmp.Or(p.duration, 2*time.Second)}, p.systems}
	}
	if p.quick {
		return []match{fail(results.Kill, defaultElectionTimeout, 2*time.Second)}
	}
	return []match{
		fail(results.Kill, 5*time.Second, 10*time.Second),
		fail(results.Kill, defaultElectionTimeout, 10*time.Second),
		fail(results.Freeze, defaultElectionTimeout, 3*time.Second),
	}
}

// watch gives idle and write a cluster each, since they are compared with each other.
func (p planner) watch() []match {
	step := func(workload string, clients int, window time.Duration) measure.Step {
		return p.step(results.Cell{Workload: workload, Clients: clients, Members: p.sizes(3)[0]}, shortWarmUp, window)
	}
	return []match{
		{measure.Sweep{step(measure.Notify, 1, 1500*time.Millisecond), step(measure.FanOut, 20, 2*time.Second)}, p.systems},
		{measure.Sweep{step("write", 200, 3*time.Second)}, p.systems},
		{measure.Sweep{step(measure.Idle, 200, 3*time.Second)}, p.systems},
	}
}

func (p planner) scale() (matches []match) {
	for _, keys := range p.keys {
		c := results.Cell{Experiment: p.experiment, Members: p.sizes(1)[0], Clients: 20, Keys: keys}
		matches = append(matches, match{measure.Scale{Cell: c, Churn: p.churn, Window: cmp.Or(p.duration, 3*time.Second)}, p.systems})
	}
	return matches
}

// custom gives each cell a fresh cluster.
func (p planner) custom() (matches []match) {
	for _, c := range p.cells {
		c.Members = p.sizes(3)[0]
		matches = append(matches, match{measure.Sweep{p.step(c, time.Second, 5*time.Second)}, p.systems})
	}
	return matches
}

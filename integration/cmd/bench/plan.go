package main

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/measure"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

const ms = time.Millisecond

// A match is a trial, and the systems that take turns at it.
type match struct {
	trial   measure.Trial
	systems []measure.System
	repeat  repetition
}

// A repetition says which cells of a trial run three times. The others run once.
type repetition int

const (
	never repetition = iota
	ifClose
	always
)

// A planner lays out one experiment.
type planner struct {
	options
	experiment results.Experiment
}

func (p planner) matches() []match {
	return map[results.Experiment]func() []match{
		results.Site: p.site, results.Matrix: p.matrix, results.Tool: p.tool, results.Writes: p.writes, results.Lists: p.lists,
		results.Watch: p.watch, results.Paced: p.paced, results.Kubernetes: p.kubernetes, results.APIServer: p.apiServer,
		results.Continents: p.continents, results.Failover: p.failover, results.Stability: p.stability,
		results.Scale: p.scale, results.Soak: p.soak, results.Custom: p.custom,
	}[p.experiment]()
}

// sizes returns the experiment's sizes of cluster: only the first for a quick run, or the user's.
func (p planner) sizes(own ...int) []int {
	if p.members > 0 || p.quick {
		return []int{cmp.Or(p.members, own[0])}
	}
	return own
}

// timed is a step of the given cell, on three members unless that or the user says otherwise.
func (p planner) timed(c results.Cell, warmUp, window time.Duration) measure.Step {
	c.Experiment, c.Members = p.experiment, cmp.Or(c.Members, p.members, 3)
	if p.warmUp >= 0 {
		warmUp = p.warmUp
	}
	return measure.Step{Cell: c, WarmUp: warmUp, Window: cmp.Or(p.duration, window)}
}

// steps has one for each number of clients, with a fifth of the window to warm up.
func (p planner) steps(workload string, at results.Place, window time.Duration, clients ...int) (s measure.Sweep) {
	for _, n := range clients {
		s = append(s, p.timed(results.Cell{Workload: workload, Clients: n, At: at}, window/5, window))
	}
	return s
}

// alone is a step of one client whose operation takes too long to warm up with.
func (p planner) alone(workload string, at results.Place) measure.Step {
	return p.timed(results.Cell{Workload: workload, Clients: 1, At: at}, 0, 2*time.Second)
}

// withLimit is a match of all systems, after one that finds the limit of its cells. That also
// warms up the client, whose first large answers cost it more.
func (p planner) withLimit(s measure.Sweep, repeat repetition) []match {
	return append(limit(s), match{s, p.systems, repeat})
}

// limit runs the server that does nothing through those cells that it can serve.
func limit(s measure.Sweep) []match {
	var own measure.Sweep
	for _, step := range s {
		step.Cell = step.ForNothing()
		if measure.HasLimit(step.Workload) && !slices.Contains(own, step) {
			own = append(own, step)
		}
	}
	if len(own) == 0 {
		return nil
	}
	return []match{{own, []measure.System{measure.Nothing}, never}}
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

// either chooses by the kind of run.
func either[T any](p planner, full, quick T) T {
	if p.quick {
		return quick
	}
	return full
}

// site has the paper's cells. Those are at the leader, but a quick run has clients at all endpoints.
func (p planner) site() (matches []match) {
	sizes := p.sizes(3, 5)
	for _, workload := range []string{"write", "b"} {
		sweep := func(window time.Duration, clients ...int) measure.Sweep {
			return p.steps(workload, either(p, results.Leader, results.All), window, clients...)
		}
		matches = append(matches, limit(sweep(time.Second, 1, 20, 200))...)
		for _, p.members = range sizes {
			s := sweep(1500*ms, 1, 20, 200)
			matches = append(matches, match{s, p.systems, always})
			if workload == "b" {
				matches = append(matches, match{s, p.quorumReaders(), never})
			}
		}
	}
	return matches
}

func (p planner) matrix() (matches []match) {
	kinds := either(p,
		[]string{"get", "put", "txn", "delete", "page", "keepalive", "ttl", "lock", "watch", "json", "auth", "auth-put"},
		[]string{"get", "put", "page", "keepalive", "watch"})
	places := []results.Place{results.Leader, results.Follower}
	if p.members == 1 {
		places = places[:1]
	}
	for _, kind := range kinds {
		var s measure.Sweep
		for _, clients := range either(p, []int{1, 2, 10, 100, 1000}, []int{2, 100}) {
			for _, at := range places {
				s = append(s, p.steps(kind, at, 400*ms, clients)...)
			}
		}
		matches = append(matches, p.withLimit(s, ifClose)...)
	}
	return matches
}

func (p planner) tool() (matches []match) {
	for _, command := range []string{"put", "range", "txn-put", "stm", "lease-keepalive"} {
		s := p.steps("tool-"+command, results.All, 800*ms, either(p, []int{1, 10, 100, 1000}, []int{1, 100})...)
		for i := range s {
			s[i].WarmUp = 0 // The program has a run of its own for that.
		}
		matches = append(matches, p.withLimit(s, ifClose)...)
	}
	return matches
}

func (p planner) writes() []match {
	return slices.Concat(
		p.withLimit(p.steps("put", results.All, 2*time.Second, 1), always),
		p.withLimit(p.steps("put-100k", results.All, time.Second, 1, 20), always))
}

func (p planner) lists() []match {
	return p.withLimit(slices.Concat(
		p.steps("pages", results.Leader, 2*time.Second, 1, 10), p.steps("pages-keys", results.Leader, time.Second, 1, 10),
		measure.Sweep{p.alone("list-keys", results.Leader), p.alone("list", results.Leader), p.alone("snapshot", results.Leader), p.alone("hash", results.Leader)},
	), never)
}

// watch gives idle and write a cluster each, since they are compared with each other.
func (p planner) watch() []match {
	return append(
		p.withLimit(slices.Concat(p.steps("notify", results.Leader, time.Second, 1), p.steps("fanout", results.Leader, 2*time.Second, 20)), always),
		match{p.steps("write", results.Leader, 2*time.Second, 200), p.systems, never},
		match{p.steps("idle", results.Leader, 2*time.Second, 200), p.systems, never})
}

func (p planner) paced() []match {
	return []match{{p.steps("paced", results.All, 20*time.Second, 10), p.systems, never}}
}

func (p planner) kubernetes() []match {
	s := p.steps("kubernetes", results.All, 3*time.Second, 100)
	return []match{{s, p.systems, always}, {s, p.quorumReaders(), never}}
}

// apiServer creates last, so that all else sees the same number of objects on each system.
func (p planner) apiServer() []match {
	return []match{{slices.Concat(
		measure.Sweep{p.alone("apiserver-start", results.All), p.alone("apiserver-list", results.All), p.alone("apiserver-informer", results.All)},
		p.steps("apiserver-update", results.All, 2*time.Second, 1, 50), p.steps("apiserver-create", results.All, 2*time.Second, 1, 50),
	), p.systems, never}}
}

func (p planner) continents() (matches []match) {
	for _, members := range p.sizes(3, 9) {
		step := func(workload string, clients int, at results.Place, window time.Duration) measure.Step {
			return p.timed(results.Cell{
				Workload: workload, Clients: clients, At: at, Members: members, Continents: true, RoundTrip: measure.NearestSite,
			}, 200*ms, window)
		}
		// One client's latency hardly varies here, so a few operations show it.
		read, mixed := step("c", 1, results.Follower, time.Second), step("b", 200, results.Leader, 2*time.Second)
		matches = append(matches, match{measure.Sweep{
			step("write", 1, results.Leader, time.Second), step("write", 1, results.Follower, time.Second), read,
			step("write", 20, results.Leader, time.Second), step("write", 200, results.Leader, 4*time.Second), mixed,
		}, p.systems, never}, match{measure.Sweep{mixed, read}, p.quorumReaders(), never})
	}
	return matches
}

func (p planner) failover() []match {
	fail := func(fault results.Fault, timeout time.Duration, repeat repetition) match {
		c := results.Cell{Experiment: p.experiment, Members: max(3, p.members), Clients: 20, Fault: fault, ElectionTimeout: timeout}
		return match{measure.Failover{Cell: c, Before: cmp.Or(p.duration, 2*time.Second), After: cmp.Or(p.duration, time.Second)}, p.systems, repeat}
	}
	usual := fail(results.Kill, 0, always)
	return either(p, []match{
		usual, fail(results.Freeze, 0, always), fail(results.Cut, 0, always), fail(results.Kill, 5*time.Second, never), fail(results.Freeze, time.Second, never),
	}, []match{usual})
}

func (p planner) stability() (matches []match) {
	for _, stress := range []results.Fault{results.BusyCPUs, results.Pauses, results.DiskStalls, results.Jitter} {
		c := results.Cell{Experiment: p.experiment, Members: max(3, p.members), Clients: 4, Fault: stress}
		matches = append(matches, match{measure.Stability{Cell: c, Window: cmp.Or(p.duration, 30*time.Second)}, p.systems, never})
	}
	return matches
}

func (p planner) scale() (matches []match) {
	for _, keys := range p.keys {
		c := results.Cell{Experiment: p.experiment, Members: p.sizes(1)[0], Clients: 20, Keys: keys}
		matches = append(matches, match{measure.Scale{Cell: c, Churn: p.churn, Window: cmp.Or(p.duration, 3*time.Second)}, p.systems, never})
	}
	return matches
}

// soak is five minutes in stretches of 15 s. One in each minute begins with a compaction.
func (p planner) soak() []match {
	var s measure.Sweep
	for i := range 20 {
		step := p.timed(results.Cell{Workload: "churn", Clients: 100, At: results.All}, 0, 15*time.Second)
		if step.Until = time.Duration(i+1) * step.Window; i%4 == 2 {
			step.Workload = "compact"
		}
		s = append(s, step)
	}
	return []match{{s, p.systems, never}}
}

// custom gives each cell a fresh cluster, unless it can use the large data of the one before.
func (p planner) custom() (matches []match) {
	var sweeps []measure.Sweep
	for i, c := range p.cells {
		if i == 0 || !measure.ShareData(p.cells[i-1].Workload, c.Workload) || p.cells[i-1].RoundTrip != c.RoundTrip {
			sweeps = append(sweeps, nil)
		}
		window := cmp.Or(p.duration, 5*time.Second)
		sweeps[len(sweeps)-1] = append(sweeps[len(sweeps)-1], p.timed(c, window/5, window))
	}
	for _, s := range sweeps {
		matches = append(matches, match{s, p.systems, always})
	}
	return matches
}

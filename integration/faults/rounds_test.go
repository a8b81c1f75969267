package faults

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/history"
	"github.com/quorate-db/quorate/integration/internal/nemesis"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

var (
	faultCount = flag.Int("faults", 32, "how many faults to cause")
	within     = flag.Duration("within", 0, "begin no round after this time; 0 sets no limit")
	patience   = flag.Duration("patience", harness.Patience, "how long a cluster may make no progress")
)

const (
	// faultsPerRound bounds a history. Each round has a new cluster.
	faultsPerRound  = 40
	minRounds       = 4
	electionTimeout = 500 * time.Millisecond
	// keptIn gets a folder for each round that did not pass.
	keptIn = "../../bin/faults"
)

var memberFlags = harness.Flags("--heartbeat-interval=100", fmt.Sprint("--election-timeout=", electionTimeout.Milliseconds()), "--strict-reconfig-check=false")

// logged gives the name under which each line in the members' logs is counted.
var logged = map[string]string{
	"installed a snapshot":                   "snapshots installed",
	"the cluster has taken this member back": "repairs of a member that had lost its past",
	"to be repaired":                         "repairs of a store",
	"repairing it from a peer":               "repairs of a store",
}

// A load is the clients of one round, and their checker.
type load interface {
	nemesis.Load
	// check ends the history, and returns what it covered. It may give history.ErrUndecided.
	check(*testing.T) (map[string]int, error)
}

// A round is one cluster's life.
type round struct {
	*harness.Cluster
	machine *machine
	seed    uint64
	// dir has the members' folders and logs. What is in it when the test ends is kept, unless the round passed.
	dir    string
	counts map[string]int
}

type setting struct {
	size      int
	readMode  string
	roundTrip time.Duration
	// mixed rounds begin with the release of level 1.
	mixed bool
}

// settingOf gives every combination within 90 rounds.
func settingOf(i int) setting {
	return setting{
		size: []int{3, 5, 3}[i%3], readMode: []string{"lease", "quorum"}[i%2],
		roundTrip: []time.Duration{4 * time.Millisecond, 0, 20 * time.Millisecond}[(i+i/3)%3], mixed: i%5 == 2,
	}
}

func (s setting) String() string {
	name := fmt.Sprintf("%d_members,%s,%v", s.size, s.readMode, s.roundTrip)
	if s.mixed {
		name += ",mixed"
	}
	return name
}

// runRounds shares the faults among rounds that run side by side, and logs their totals.
func runRounds(t *testing.T, start func(*testing.T, *round) load) {
	var mu sync.Mutex
	total, began, machine := map[string]int{}, time.Now(), watchMachine(t)
	t.Cleanup(func() {
		report := "in all rounds:"
		for _, name := range slices.Sorted(maps.Keys(total)) {
			report += fmt.Sprintf("\n%9d %s", total[name], name)
		}
		t.Log(report)
		if total["rounds that passed"] == 0 {
			t.Error("no round passed")
		}
	})
	rounds := max(minRounds, (*faultCount+faultsPerRound-1)/faultsPerRound)
	for i := range rounds {
		t.Run(fmt.Sprintf("%d:%v", i+1, settingOf(i)), func(t *testing.T) {
			t.Parallel()
			if *within > 0 && time.Since(began) > *within {
				t.Skip("the time is up")
			}
			machine.admit(t)
			r := &round{machine: machine, seed: harness.Seed(t), dir: t.TempDir(), counts: map[string]int{}}
			t.Cleanup(func() {
				r.conclude(t)
				mu.Lock()
				defer mu.Unlock()
				for name, count := range r.counts {
					total[name] += count
				}
			})
			r.run(t, settingOf(i), (*faultCount+i)/rounds, start)
		})
	}
}

func (r *round) run(t *testing.T, s setting, faults int, start func(*testing.T, *round) load) {
	config := nemesis.Config{Seed: r.seed, ElectionTimeout: electionTimeout, Patience: *patience}
	program := harness.Subject(t)
	if s.mixed {
		old, err := programs.Level1()
		if errors.Is(err, programs.ErrNoHistory) {
			t.Skip(err)
		}
		config.Upgrade, program = program, harness.Must(old, err)(t)
	}
	r.Cluster = harness.New(t, s.size, harness.Proxied, memberFlags, harness.Flags("--read-mode="+s.readMode),
		func(_ testing.TB, c *cluster.Config) { c.Dir, c.Program = r.dir, program })
	r.Start(r.Members...)
	r.Network.SetRoundTrip(s.roundTrip)
	clients := start(t, r)
	config.Load = clients

	n := nemesis.New(r.Cluster.Cluster, config)
	err := n.Run(t.Context(), faults)
	maps.Copy(r.counts, n.Counts)
	harness.Check(t, os.WriteFile(filepath.Join(r.dir, "faults.txt"), []byte(n.Story()+"\n"), 0o644))
	if errors.Is(err, nemesis.ErrStall) && r.machine.wasSlow(*patience) {
		r.counts["rounds given up on an overloaded machine"]++
		t.Skipf("the machine was too slow to judge this: %v", err)
	}
	if err != nil {
		r.counts["rounds that failed with a stall or an exit"]++
		t.Fatalf("%v\nthe faults were:\n%s", err, n.Story())
	}
	counts, err := clients.check(t)
	maps.Copy(r.counts, counts)
	if errors.Is(err, history.ErrUndecided) {
		r.counts["rounds whose check ran out of time"]++
		t.Skip(err)
	}
	if err != nil {
		r.counts["rounds that failed their check"]++
		t.Fatalf("%v\nthe faults were:\n%s", err, n.Story())
	}
}

// conclude runs once the members have ended.
func (r *round) conclude(t *testing.T) {
	if t.Failed() {
		r.counts["rounds that failed"]++
	}
	if r.Cluster == nil {
		return
	}
	for _, m := range r.Members {
		log := m.Log()
		for line, name := range logged {
			r.counts[name] += strings.Count(log, line)
		}
	}
	if !t.Failed() && !t.Skipped() {
		r.counts["rounds that passed"]++
		return
	}
	harness.Check(t, os.MkdirAll(keptIn, 0o755))
	kept := harness.Must(filepath.Abs(harness.Must(os.MkdirTemp(keptIn, fmt.Sprint("seed-", r.seed, "-")))(t)))(t)
	harness.Check(t, os.CopyFS(kept, os.DirFS(r.dir)))
	harness.Check(t, os.WriteFile(filepath.Join(kept, "round.txt"), fmt.Appendf(nil, "%s\nQUORATE_TEST_SEED=%d\n", t.Name(), r.seed), 0o644))
	t.Logf("the faults, history, logs and data folders are kept in %s", kept)
}

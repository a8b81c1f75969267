package sim

import (
	"flag"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"
)

var (
	seedFlag  = flag.Uint64("seed", 0, "replay this seed alone, with a trace")
	seedsFlag = flag.Uint64("seeds", 200, "how many fixed seeds to run")
	forFlag   = flag.Duration("for", 0, "run fresh seeds for this long instead")
)

// A run of the default number of seeds must reach each of these, or it shows too little.
var rarePaths = []string{
	"catch-up", "crash during a sync", "election", "membership change", "read by a question",
	"read under a lease", "removed member stops", "repeated request skipped", "result overtaken by a snapshot",
	"slot proposed again", "snapshot", "start with a lost store", "write", "write refused",
}

func TestSeededFaults(t *testing.T) {
	if *seedFlag != 0 {
		if _, err := Run(*seedFlag, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	first, more := uint64(1), func(done uint64) bool { return done < *seedsFlag }
	if end := time.Now().Add(*forFlag); *forFlag > 0 {
		first, more = rand.Uint64N(1<<48), func(uint64) bool { return time.Now().Before(end) }
	}
	reached, done := map[string]int{}, uint64(0)
	for ; more(done); done++ {
		result, err := Run(first+done, nil)
		if err != nil {
			t.Fatalf("%v\nreplay: go test ./consensus/internal/sim -run SeededFaults -seed %d", err, first+done)
		}
		for path, count := range result.Reached {
			reached[path] += count
		}
	}
	t.Logf("%d seeds from %d", done, first)
	for _, path := range slices.Sorted(maps.Keys(reached)) {
		t.Logf("%10d  %s", reached[path], path)
	}
	for _, path := range rarePaths {
		if reached[path] == 0 && done >= 200 {
			t.Errorf("no seed reached %q", path)
		}
	}
}

func TestOneSeedReplaysOneRun(t *testing.T) {
	digests := map[uint64]bool{}
	for seed := uint64(1); seed <= 20; seed++ {
		first, _ := Run(seed, nil)
		second, _ := Run(seed, nil)
		if first.Digest != second.Digest {
			t.Errorf("seed %d gave two different runs", seed)
		}
		digests[first.Digest] = true
	}
	if len(digests) < 10 {
		t.Errorf("20 seeds gave only %d different runs", len(digests))
	}
}

func TestSeedsOfRareRuns(t *testing.T) {
	for name, seed := range map[string]uint64{
		"a backlog drains slowly":                   272526699087335,
		"a sole voter restarts as it adds a second": 73521564604349,
	} {
		if _, err := Run(seed, nil); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

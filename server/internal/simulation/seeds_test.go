package simulation

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-db/quorate/consensus/consensustest"
)

var (
	seedFlag     = flag.Uint64("seed", 0, "replay this seed alone, with a trace")
	firstFlag    = flag.Uint64("first", 1, "the first seed to run; 0 is a random one")
	seedsFlag    = flag.Uint64("seeds", 200, "how many seeds to run")
	forFlag      = flag.Duration("for", 0, "run seeds for this long instead")
	failuresFlag = flag.Int("failures", 1, "stop after this many seeds have failed")
	storeFlag    = flag.Uint64("store-every", 5, "run the real machine and store, which costs many times as much, in the seeds that this divides")
)

func run(seed uint64, trace io.Writer) (map[string]int, error) {
	if seed%*storeFlag == 0 {
		return consensustest.Run(seed, newCluster(), trace)
	}
	return consensustest.Run(seed, nil, trace)
}

// This many seeds reach the rarest of rarePaths a dozen times or more.
const enoughSeeds = 2000

// A run of enough seeds must reach each of these, or it shows too little.
var rarePaths = []string{
	"bare quorum", "catch-up", "chained partition", "clock far out of bounds", "crash during a flush",
	"crash during a sync", "crash during recovery", "crash while a snapshot is installed", "election",
	"failed sync of the journal", "failed sync of the store", "history compacted", "lease expired",
	"lease renewed without the log", "lease saved by a late renewal", "member repaired", "membership change",
	"replaced folder still runs", "two members under repair", "old copy found out", "old copy started again",
	"links to the leader cut", "message relayed",
	"read by a question", "read under a lease",
	"removed member stops", "repeated request skipped", "requests without timers",
	"result overtaken by a snapshot", "slot proposed again",
	"snapshot", "snapshot cut short", "start with a lost store", "store loses unflushed writes",
	"store merges its files", "store read", "store restored", "write", "write refused",
}

// tally sums up the runs of consecutive seeds.
type tally struct {
	first, seeds, withStore uint64
	// times counts how often each path was reached, and runs by how many seeds.
	times, runs map[string]int
}

func (t *tally) add(seed uint64, reached map[string]int) {
	if t.seeds++; seed%*storeFlag == 0 {
		t.withStore++
	}
	for path, count := range reached {
		t.times[path] += count
		t.runs[path] += min(count, 1)
	}
}

func (t *tally) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%d seeds from %d, %d of them on the real store\n%10s %8s\n", t.seeds, t.first, t.withStore, "times", "seeds")
	for _, path := range slices.Sorted(maps.Keys(t.times)) {
		fmt.Fprintf(&text, "%10d %8d  %s\n", t.times[path], t.runs[path], path)
	}
	return text.String()
}

// reportEvery is how many seeds pass between the reports of a long run.
const reportEvery = 2000

func TestSeededFaults(t *testing.T) {
	if *seedFlag != 0 {
		if _, err := run(*seedFlag, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	// A run keeps little alive, so the collector would otherwise start every few megabytes.
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	sum := &tally{first: *firstFlag, times: map[string]int{}, runs: map[string]int{}}
	if sum.first == 0 {
		sum.first = 1 + rand.Uint64N(1<<48)
	}
	more := func() bool { return sum.seeds < *seedsFlag }
	if end := time.Now().Add(*forFlag); *forFlag > 0 {
		more = func() bool { return time.Now().Before(end) }
	}
	for seed, failures := sum.first, 0; more(); seed++ {
		reached, err := run(seed, nil)
		if err != nil {
			t.Errorf("%v\nreplay: go test ./server/internal/simulation -run SeededFaults -store-every %d -seed %d", err, *storeFlag, seed)
			if failures++; failures == *failuresFlag {
				return
			}
		}
		if sum.add(seed, reached); sum.seeds%reportEvery == 0 && more() {
			t.Log(sum)
		}
	}
	t.Log(sum)
	for _, path := range rarePaths {
		if sum.times[path] == 0 && sum.seeds >= enoughSeeds {
			t.Errorf("no seed reached %q", path)
		}
	}
}

// A trace has each message's time and checksum, each fault, and the hashes of the stores.
func TestOneSeedReplaysOneRun(t *testing.T) {
	var last []byte
	for seed := *firstFlag; seed < *firstFlag+*seedsFlag/10; seed++ {
		var first, second bytes.Buffer
		must(run(seed, &first))
		must(run(seed, &second))
		again := strings.Split(second.String(), "\n")
		for i, line := range strings.Split(first.String(), "\n") {
			if line != again[i] {
				t.Fatalf("seed %d gave two runs, which part at\n%s\n%s", seed, line, again[i])
			}
		}
		if bytes.Equal(first.Bytes(), last) {
			t.Errorf("seed %d gave the run of the seed before it", seed)
		}
		last = first.Bytes()
	}
}

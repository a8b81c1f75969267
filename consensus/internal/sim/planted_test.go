package sim

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var plantFlag = flag.Bool("plant", false, "build the simulator with each planted bug, and expect it to fail")

// plantedBugs are edits to the shipped source, which exist only in a build overlay.
var plantedBugs = []struct{ name, file, old, new string }{
	{"a vote counts before its sync", "core/knowledge.go",
		"c.disk.addOwnVote(delta.Votes[0])", "c.disk.addOwnVote(delta.Votes[0]); c.log.Merge(delta)"},
	{"a ballot is told before its sync", "core/heartbeat.go",
		"Promised: c.disk.synced,", "Promised: c.disk.promised,"},
	{"a restart forgets the promise", "core/disk.go",
		"c.merge(r.Delta)", "r.Promises = nil; c.merge(r.Delta)"},
	{"a promise leaves out the votes before it", "core/knowledge.go",
		"m.Votes = append(m.Votes, promise.Votes...)", ""},
	{"a leader ignores the floors of its quorum", "../../prdt/log_actions.go",
		"return promised && floor < s", "return promised && floor < s+1<<40"},
	{"a lease is used past its end", "core/heartbeat.go",
		"l.confirmedAt+lease-lease/driftMargin", "l.confirmedAt+20*lease"},
	{"a follower does not honour its grant", "core/heartbeat.go",
		"return c.now >= g.until", "return true"},
	{"a read needs no round", "core/reads.go",
		"c.now >= l.leaseUntil && l.confirmed.Compare(q.after) <= 0", "false"},
	{"a read ignores what followers decide early", "core/leader.go",
		"l.exposed = p.Slot", ""},
	{"a read ignores inherited slots", "core/leader.go",
		"l.exposed = l.proposed", ""},
	{"a follower applies all that it can decide", "core/progress.go",
		"min(p.seen, max(p.announced, p.early))", "p.seen"},
	{"the journal is trimmed behind unflushed state", "core/disk.go",
		"max(d.next.Floor, p.flushed)", "max(d.next.Floor, p.applied)"},
	{"repeated requests are applied", "ledger/ledger.go",
		"|| o.Applied.Has(r.Sequence) {", "{"},
	{"requests are not sent to a new leader", "core/requests.go",
		"q.from(q.submitted + 1); i < len(q.list); i++ {", "q.from(q.submitted + 1); i < len(q.list); i++ { if q.list[i].submittedAt != 0 { continue }"},
}

func TestPlantedBugsAreCaught(t *testing.T) {
	if !*plantFlag {
		t.Skip("builds the simulator once for each bug: pass -plant, or run make simulate-planted")
	}
	caught := regexp.MustCompile(`seed \d+: at .*`)
	for _, bug := range plantedBugs {
		t.Run(bug.name, func(t *testing.T) {
			overlay := filepath.Join(t.TempDir(), "overlay.json")
			save(t, overlay, plant(t, bug.file, bug.old, bug.new))
			output, _ := exec.Command("go", "test", "-vet=off", "-overlay", overlay, "-run", "SeededFaults", ".", "-seeds", "3000").CombinedOutput()
			if !caught.Match(output) {
				t.Fatalf("not caught:\n%s", output)
			}
			t.Logf("%s", caught.Find(output))
		})
	}
}

// plant returns an overlay in which one place of a file is replaced.
func plant(t *testing.T, file, old, replacement string) []byte {
	path, err := filepath.Abs(filepath.Join("..", file))
	if err != nil {
		t.Fatal(err)
	}
	source, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if count := strings.Count(string(source), old); count != 1 {
		t.Fatalf("%s holds %q %d times, not once", file, old, count)
	}
	edited := filepath.Join(t.TempDir(), "edited.go")
	save(t, edited, []byte(strings.Replace(string(source), old, replacement, 1)))
	overlay, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{path: edited}})
	if err != nil {
		t.Fatal(err)
	}
	return overlay
}

func save(t *testing.T, path string, data []byte) {
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

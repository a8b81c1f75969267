package whole

import (
	"flag"
	"regexp"
	"slices"
	"testing"

	"github.com/quorate-db/quorate/server/internal/planted"
)

var plantFlag = flag.Bool("plant", false, "build the test with the planted bugs, and expect it to find each")

var bugs = []planted.Bug{
	{
		Name: "the journal is not synced", File: "consensus/internal/journal/journal.go",
		Old: "if err := j.file.Sync(); err != nil {", New: "if BUG {} else if err := j.file.Sync(); err != nil {",
	}, {
		Name: "the folder's files are not synced", File: "consensus/folder_files.go",
		Old: "file.WriteAt(contents, 0); err == nil {", New: "file.WriteAt(contents, 0); err == nil && !BUG {",
	}, {
		Name: "a table is written before its values are synced", File: "mvcc/flush.go",
		Old: "log != nil {\n\t\treturn log.Sync(", New: "log != nil && !BUG {\n\t\treturn log.Sync(",
	}, {
		Name: "a member with no leader serves reads", File: "server/internal/replica/replica.go",
		Old: "err := r.cfg.Node.Barrier(w)", New: "var err error; if !BUG || r.cfg.Node.Leadership().Leader != 0 { err = r.cfg.Node.Barrier(w) }",
	}, {
		Name: "a watch drops an event of a long run", File: "mvcc/watch_next.go",
		Old: "encoded := make([][]byte, len(events))", New: "if BUG && w.prevKV && len(events) > 20 { events = events[1:] }; encoded := make([][]byte, len(events))",
	}, {
		Name: "progress is ahead of the events", File: "mvcc/watch_next.go",
		Old: "s.responses = append(s.responses, progress...)", New: "if BUG { for i := range progress { progress[i].Revision++ } }; s.responses = append(s.responses, progress...)",
	}, {
		Name: "a renewal in memory does not count", File: "server/internal/lease/steady.go",
		Old: "l.restart(t.clock.read(now))\n\tt.byQuiet.Set(l)\n\treturn l", New: "if !BUG { l.restart(t.clock.read(now)) }\n\tt.byQuiet.Set(l)\n\treturn l",
	}, {
		Name: "a lock is given out of turn", File: "server/internal/concurrency/line.go",
		Old: "if err != nil && !errors.Is(err, mvcc.ErrCompacted) {", New: "if BUG && err == nil { return response.Header, nil }; if err != nil && !errors.Is(err, mvcc.ErrCompacted) {",
	}, {
		Name: "a write's permission is not checked", File: "server/internal/auth/writes.go",
		Old: "if rights.Unlimited() {", New: "if rights.Unlimited() || BUG {",
	}, {
		Name: "a watch is judged by old permissions", File: "server/internal/auth/reads.go",
		Old: "err := g.Barrier(ctx)\n", New: "var err error; if !BUG { err = g.Barrier(ctx) }\n",
	}, {
		Name: "a goroutine outlives its member", File: "server/serve.go",
		Old: "m.logListening()", New: "m.logListening(); if BUG { go func() { select {} }() }",
	},
}

// ruleBugs break the rules of repair_test.go. Edits with one name are one bug, where a rule has several guards.
var ruleBugs = []planted.Bug{
	{
		Name: "a wiped member asks nobody", File: "server/internal/bootstrap/newcomer.go",
		Old: "if len(answers) == 0 {", New: "if BUG || len(answers) == 0 {",
	}, {
		Name: "a wiped member asks nobody", File: "consensus/peers.go",
		Old: "\tn := h.n\n\tn.mu.Lock()\n\tn.removed =", New: "\tn := h.n\n\tif BUG { return }\n\tn.mu.Lock()\n\tn.removed =",
	}, {
		Name: "a replaced folder is admitted", File: "consensus/peers.go",
		Old: "return &wire.Refusal{Reason: wire.FolderChanged, Detail: replacedDetail(named)}",
		New: "if BUG { return nil }; return &wire.Refusal{Reason: wire.FolderChanged, Detail: replacedDetail(named)}",
	}, {
		Name: "a replaced folder is admitted", File: "consensus/peers.go",
		Old: "if replaced {", New: "if replaced && !BUG {",
	}, {
		Name: "a removed member is not told", File: "server/internal/bootstrap/newcomer.go",
		Old: "if slices.Contains(newest.Membership.Removed", New: "if !BUG && slices.Contains(newest.Membership.Removed",
	}, {
		Name: "histories are not compared", File: "wire/identity.go",
		Old: "return h != 0 &&", New: "return !BUG && h != 0 &&",
	},
}

func TestPlantedBugsAreCaught(t *testing.T) {
	if !*plantFlag {
		t.Skip("builds the test anew: pass -plant, or run make whole-planted")
	}
	program := planted.Build(t, "../../..", slices.Concat(bugs, ruleBugs))
	search := func(bug, seeds string) ([]byte, error) {
		return program.Run(bug, "-test.run", "FaultsBreakNoGuarantee", "-test.failfast", "-logs=", "-seeds", seeds)
	}
	if output, err := search("none", "1"); err != nil {
		t.Fatalf("with no bug: %v\n%s", err, output)
	}
	caught := regexp.MustCompile(`violation at .{0,200}|blocked goroutines remain`)
	for _, b := range slices.CompactFunc(ruleBugs, func(a, b planted.Bug) bool { return a.Name == b.Name }) {
		t.Run(b.Name, func(t *testing.T) {
			output, _ := program.Run(b.Name, "-test.run", "TestRule", "-logs=")
			if !caught.Match(output) {
				t.Fatalf("not caught:\n%s", output)
			}
			t.Logf("%s", caught.Find(output))
		})
	}
	for _, b := range bugs {
		t.Run(b.Name, func(t *testing.T) {
			t.Parallel()
			output, _ := search(b.Name, "100")
			if !caught.Match(output) {
				t.Fatalf("not caught:\n%s", output)
			}
			t.Logf("%s %s", regexp.MustCompile(`Guarantee/\d+`).Find(output), caught.Find(output))
		})
	}
}

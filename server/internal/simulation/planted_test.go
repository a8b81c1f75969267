package simulation

import (
	"flag"
	"regexp"
	"slices"
	"testing"

	"github.com/quorate-db/quorate/server/internal/planted"
)

var plantFlag = flag.Bool("plant", false, "build the simulator with the planted bugs, and expect it to find each")

const core = "consensus/internal/core/"

// A bug is a planted.Bug, in short.
type bug struct{ name, file, old, new string }

var logBugs = []bug{
	{"a vote counts before its sync", core + "knowledge.go",
		"c.disk.addOwnVote(delta.Votes[0])", "c.disk.addOwnVote(delta.Votes[0]); if BUG { c.log.Merge(delta) }"},
	{"a ballot is told before its sync", core + "heartbeat.go",
		"if c.candidacy != nil && c.candidacy.ballot == c.disk.synced {",
		"if BUG { r.Promised = c.disk.promised }; if c.candidacy != nil && c.candidacy.ballot == c.disk.synced {"},
	{"a restart forgets the promise", core + "disk.go",
		"c.merge(r.Delta)", "if BUG { r.Promises = nil }; c.merge(r.Delta)"},
	{"a promise leaves out the votes before it", core + "knowledge.go",
		"m.Votes = append(m.Votes, promise.Votes...)", "if !BUG { m.Votes = append(m.Votes, promise.Votes...) }"},
	{"a leader ignores the floors of its quorum", "prdt/log_actions.go",
		"return promised && floor < s", "return promised && (BUG || floor < s)"},
	{"a lease is used past its end", core + "heartbeat.go",
		"l.confirmedAt+lease-lease/driftMargin)", "l.confirmedAt+lease-lease/driftMargin); if BUG { l.leaseUntil = l.confirmedAt + 20*lease }"},
	{"a follower does not honour its grant", core + "heartbeat.go",
		"return c.now >= g.until", "return BUG || c.now >= g.until"},
	{"a read needs no round", core + "reads.go",
		"!leased && l.confirmed.Compare(q.after) <= 0", "!BUG && !leased && l.confirmed.Compare(q.after) <= 0"},
	{"a read ignores what followers decide early", core + "leader.go",
		"l.exposed = p.Slot", "if !BUG { l.exposed = p.Slot }"},
	{"a read ignores inherited slots", core + "leader.go",
		"l.exposed = l.proposed", "if !BUG { l.exposed = l.proposed }"},
	{"a follower applies all that it can decide", core + "progress.go",
		"p.handed < min(p.seen, max(p.announced, p.early))", "BUG && p.handed < p.seen || p.handed < min(p.seen, max(p.announced, p.early))"},
	{"the journal is trimmed behind unflushed state", core + "disk.go",
		"max(d.next.Floor, p.flushed)", "max(d.next.Floor, p.flushed); if BUG { d.next.Floor = p.applied }"},
	{"the journal does not sync", "consensus/internal/journal/journal.go",
		"if err := j.file.Sync(); err != nil {", "if BUG {} else if err := j.file.Sync(); err != nil {"},
	{"repeated requests are applied", "consensus/internal/ledger/ledger.go",
		"|| o.Applied.Has(r.Sequence) {", "|| !BUG && o.Applied.Has(r.Sequence) {"},
	{"a leader that hears no quorum stays", core + "leader.go",
		"c.now-c.leading.confirmedAt > c.patience()", "!BUG && c.now-c.leading.confirmedAt > c.patience()"},
	{"a step leaves a read question for the next", core + "core.go",
		"c.finishReads() // This frees", "if !BUG { c.finishReads() } // This frees"},
	{"a follower with clients hears of decisions by a timer", core + "feed.go",
		"waited := p.told < p.awaited ||", "waited := !BUG && p.told < p.awaited ||"},
	{"a new folder votes before an epoch names it", core + "repair.go",
		"c.epoch() < c.cfg.Since", "!BUG && c.epoch() < c.cfg.Since"},
	{"a replaced folder goes on voting", core + "repair.go",
		"self.Since > c.cfg.Since", "!BUG && self.Since > c.cfg.Since"},
	{"a new folder's boot count does not rise", core + "disk.go",
		"return prdt.Boot(c.cfg.Since)*bootsPerFolder", "if BUG { return counted }; return prdt.Boot(c.cfg.Since)*bootsPerFolder"},
	{"a member is ready before its promise in the new epoch", core + "repair.go",
		"c.disk.synced.Epoch >= c.cfg.Since", "(BUG || c.disk.synced.Epoch >= c.cfg.Since)"},
	{"starts are compared without their random numbers", core + "past.go",
		"&& s.ID == known.ID && s.Records", "&& (BUG || s.ID == known.ID) && s.Records"},
	{"starts are compared without their records", core + "past.go",
		"s.Records >= known.Records", "(BUG || s.Records >= known.Records)"},
	{"an old copy overwrites the evidence", core + "past.go",
		"case m.Beat != nil && accountsFor(", "case m.Beat != nil && BUG || m.Beat != nil && accountsFor("},
	{"a restart forgets the starts of peers", core + "past.go",
		"c.peer(s.Member).start = s", "if !BUG { c.peer(s.Member).start = s }"},
	{"a relay takes another member's answers for its own", core + "peers.go",
		"c.pass(from, m)", "for _, a := range m.Answers { if BUG { c.answered(a) } }; c.pass(from, m)"},
	{"a relayed question is taken for the relay's", core + "peers.go",
		"c.receive(c.peer(m.Route.From), m)", "if BUG && m.Question != nil && c.leading != nil { c.question(from, *m.Question); m.Question = nil }; c.receive(c.peer(m.Route.From), m)"},
	{"a link that is down one way gets no relay", core + "route.go",
		"c.hearsDirectly(p) && !missesMe", "c.hearsDirectly(p) && (BUG || !missesMe)"},
	{"requests are not sent to a new leader", core + "requests.go",
		"q.from(q.submitted + 1); i < len(q.list); i++ {", "q.from(q.submitted + 1); i < len(q.list); i++ { if BUG && q.list[i].submittedAt != 0 { continue }"},
}

// storeBugs show only in the seeds that run the real store.
var storeBugs = []bug{
	{"an expiry ignores a newer renewal", "server/internal/lease/table.go",
		"l.renewal == timed", "(BUG || l.renewal == timed)"},
	{"a stored deadline leaves out the unlogged time", "server/internal/lease/table.go",
		"l.deadline = t.clock.horizon() + l.span()", "l.deadline = t.clock.horizon() + l.span(); if BUG { l.deadline -= maxUnlogged }"},
	{"the leader renews a lease that it has reported as quiet", "server/internal/lease/steady.go",
		"l == nil || l.reported", "l == nil || !BUG && l.reported"},
	{"leases are not loaded from a snapshot", "server/internal/machine/machine.go",
		"if err := m.load(); err != nil {", "if BUG {} else if err := m.load(); err != nil {"},
	{"a slot counts as flushed before the flush", "server/internal/machine/machine.go",
		"return consensus.Slot(m.store.Flushed())", "if BUG { return m.Checkpoint().Slot }; return consensus.Slot(m.store.Flushed())"},
	{"a snapshot leaves out the ledger", "mvcc/snapshot_stream.go",
		"return appendBytes(b, s.checkpoint.State)", "if BUG { return appendBytes(b, nil) }; return appendBytes(b, s.checkpoint.State)"},
	{"a snapshot leaves out the deletions", "mvcc/import.go",
		"im.last = c.at", "if im.last = c.at; BUG && c.deleted() { return nil }"},
}

func TestPlantedBugsAreCaught(t *testing.T) {
	if !*plantFlag {
		t.Skip("builds the simulator anew: pass -plant, or run make simulate-planted")
	}
	var all []planted.Bug
	for _, b := range slices.Concat(logBugs, storeBugs) {
		all = append(all, planted.Bug{Name: b.name, File: b.file, Old: b.old, New: b.new})
	}
	program := planted.Build(t, "../../..", all)
	search := func(name string, flags ...string) ([]byte, error) {
		return program.Run(name, append(flags, "-test.run", "SeededFaults")...)
	}
	if output, err := search("none", "-seeds", "100"); err != nil {
		t.Fatalf("with no bug: %v\n%s", err, output)
	}
	caught := regexp.MustCompile(`seed \d+: at .*`)
	expect := func(bugs []bug, flags ...string) {
		for _, b := range bugs {
			t.Run(b.name, func(t *testing.T) {
				output, _ := search(b.name, flags...)
				if !caught.Match(output) {
					t.Fatalf("not caught:\n%s", output)
				}
				t.Logf("%s", caught.Find(output))
			})
		}
	}
	expect(logBugs, "-seeds", "20000")
	expect(storeBugs, "-seeds", "2000", "-store-every", "1")
}

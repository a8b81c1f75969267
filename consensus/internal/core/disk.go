package core

import (
	"time"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// disk is the queue in front of the journal. One record is written at a time, and all
// that comes up meanwhile shares the next: that is group commit.
type disk struct {
	// promised includes a promise that is not synced yet. It is what the core abides by.
	promised prdt.Ballot
	// synced is the promise that others may hear of, and syncedLease the longest lease
	// that may be granted.
	synced      prdt.Ballot
	syncedLease time.Duration
	// booted says that this boot's number is synced. Nothing is sent before.
	booted bool

	next, writing write
	// due says that next holds something that is waited for.
	due, busy bool
	// since is when the latest record was handed out, and decided what it knew to be decided.
	since   Time
	decided prdt.Slot
	// recorded is what the synced records decide.
	recorded prdt.Slot
	// took is about how long the record before it took to sync.
	took time.Duration
	// votesDue is a ballot in which this member's votes were synced since the last step.
	votesDue prdt.Ballot
}

// write is a record, with the votes in it that are this member's own new ones.
type write struct {
	wire.Record
	own   []prdt.Vote
	bytes int
}

// Recover merges a record of the journal.
func (c *Core) Recover(r *wire.Record) {
	c.merge(r.Delta)
	next := &c.disk.next
	next.Boot = max(next.Boot, r.Boot)
	next.LongestLease = max(next.LongestLease, r.LongestLease)
	next.Floor = max(next.Floor, r.Floor)
	if len(r.Starts) > 0 {
		next.Starts = r.Starts
	}
}

// Start ends recovery. The member has forgotten to whom it last granted a read lease,
// so it waits out the longest that it ever granted. Peers that know its past get time to speak, too.
func (c *Core) Start(now Time) {
	d := &c.disk
	d.next.Boot++
	d.due = true
	d.promised = c.log.Promised(c.cfg.Self)
	d.synced = d.promised
	c.now, c.detector.stepDue = now, now
	c.recoverStarts(d.next.Starts)
	d.next.Starts = nil
	c.election.grant = grant{until: now + d.next.LongestLease}
	if len(c.peers) > 0 {
		c.election.grant.until = now + max(d.next.LongestLease, 2*c.cfg.Heartbeat)
	}
	c.election.term = max(1, c.cfg.LeastTerm, d.promised.Round)
	c.progress.contactsDue = c.epoch() != 0
	// The leader announces the rest again. It may date from before a new cluster was forced.
	c.progress.announced = min(c.progress.announced, c.log.Decided())
}

// The journal counts the starts of one data folder, and a later folder's come after all of an earlier one's.
const bootsPerFolder = 1 << 32

func (c *Core) bootOf(counted prdt.Boot) prdt.Boot {
	return prdt.Boot(c.cfg.Since)*bootsPerFolder + counted
}

// Boot returns the number of this start of the member.
func (c *Core) Boot() prdt.Boot { return c.bootOf(c.disk.next.Boot) }

// Amnesic reports that the journal was trimmed behind state that the store no longer has.
// Until it has caught up, the member cannot tell its votes, and takes no part in elections.
func (c *Core) Amnesic() bool { return c.log.Decided() < c.disk.next.Floor }

// Restate has a record written even if nothing is new, so that all before it can be trimmed.
func (c *Core) Restate() { c.disk.due = true }

// promise binds the member to a ballot at once, and lets others know after the sync.
func (c *Core) promise(b prdt.Ballot) {
	if c.disk.promised.Less(b) {
		c.disk.promised, c.disk.due = b, true
	}
}

func (d *disk) addProposal(p prdt.Proposal[wire.Batch]) {
	d.next.Proposals = append(d.next.Proposals, p)
	d.next.bytes += batchSize(p.Value)
	d.due = true
}

func (d *disk) addOwnVote(v prdt.Vote) {
	d.next.own = coalesce(d.next.own, v)
	d.addVote(v)
	d.due = true
}

// addVote lets a vote ride on the next record. Nobody waits for other members' votes.
func (d *disk) addVote(v prdt.Vote) { d.next.Votes = coalesce(d.next.Votes, v) }

func coalesce(votes []prdt.Vote, v prdt.Vote) []prdt.Vote {
	for i, old := range votes {
		if old.Ballot == v.Ballot && old.Member == v.Member && v.Slots.First <= old.Slots.Last+1 && old.Slots.First <= v.Slots.Last+1 {
			votes[i].Slots = prdt.Span[prdt.Slot]{First: min(old.Slots.First, v.Slots.First), Last: max(old.Slots.Last, v.Slots.Last)}
			return votes
		}
	}
	return append(votes, v)
}

// record hands out the next record, if the journal is free and there is reason to write.
func (c *Core) record() {
	d, p := &c.disk, &c.progress
	stale := d.decided < c.log.Decided() || d.next.Announced < p.announced || d.next.Floor < p.flushed
	if d.busy || !d.due && (!stale || c.now-d.since < c.cfg.Heartbeat) {
		return
	}
	d.next.Announced, d.next.Floor = p.announced, max(d.next.Floor, p.flushed)
	if d.promised != (prdt.Ballot{}) {
		d.next.Promises = append(d.next.Promises, prdt.Promise{Ballot: d.promised, Member: c.cfg.Self, Floor: c.log.Decided()})
	}
	spare := d.writing
	d.writing = d.next
	d.writing.Starts = c.appendStarts(spare.Starts[:0])
	d.next.LogDelta = prdt.LogDelta[wire.Batch]{Promises: spare.Promises[:0], Proposals: spare.Proposals[:0], Votes: spare.Votes[:0]}
	d.next.own, d.next.bytes = spare.own[:0], 0
	d.due, d.busy, d.since, d.decided = false, true, c.now, c.log.Decided()
	c.out.Sync = &d.writing.Record
}

// Synced reports that the record of the last Output.Sync is durable. The promise and
// the votes in it now count.
func (c *Core) Synced() {
	d, w := &c.disk, &c.disk.writing
	d.busy, d.booted, d.syncedLease, d.took = false, true, w.LongestLease, c.now-d.since
	d.recorded = d.decided
	c.thisStart().Records++
	c.log.Merge(prdt.LogDelta[wire.Batch]{Votes: w.own})
	if len(w.own) > 0 {
		d.votesDue = w.own[len(w.own)-1].Ballot
	}
	if len(w.Promises) > 0 && d.synced != w.Promises[0].Ballot {
		d.synced = w.Promises[0].Ballot
		c.log.Merge(c.log.Promise(c.cfg.Self, d.synced))
	}
	clear(w.Proposals)
	w.bytes = 0
}

// hangs reports that the journal or the store takes so long that another member had
// better lead. A disk that is always slow does not count, or nobody could.
func (c *Core) hangs() bool {
	d := &c.disk
	return len(c.voters()) > 1 && (d.busy && c.now-d.since > max(c.longestTimeout(), 3*d.took) || c.storeHangs())
}

// Highest returns the highest slot that a record speaks of.
func Highest(r *wire.Record) prdt.Slot {
	var highest prdt.Slot
	for _, p := range r.Proposals {
		highest = max(highest, p.Slot)
	}
	for _, v := range r.Votes {
		highest = max(highest, v.Slots.Last)
	}
	return highest
}

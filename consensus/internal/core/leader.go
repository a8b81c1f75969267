package core

import (
	"slices"

	"github.com/quorate-db/quorate/consensus/internal/ledger"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// leading is the state of an elected leader. It ends with the lead, the read lease included.
type leading struct {
	tenure
	// quorum is the members whose promises its proposals rest on.
	quorum prdt.Members

	queue       []wire.Request
	queuedBytes int
	// taken holds the forwarded requests that it has queued, since they may come again.
	taken map[prdt.Member]*wire.Origin
	// proposed is its last proposal. inFlight holds the sizes of those that are undecided.
	proposed      prdt.Slot
	inFlight      []int
	inFlightBytes int
	flow          flow
	// stopped says that it has proposed the end of its epoch, behind which it can vouch for nothing.
	stopped bool
	// exposed is the last slot that a member may apply without this leader's announcement:
	// one that it inherited, or one that a follower can decide early.
	exposed prdt.Slot
	// chosenAt is the decision for which the prompt followers were chosen.
	chosenAt prdt.Slot
	// voteSynced says that its own votes have grown since the last step.
	voteSynced bool

	confirmation
	questions []question
}

// takeLead makes a candidate the leader, once a quorum has promised and it has caught up
// with their floors. It proposes again all that they voted for, and fills the gaps.
func (c *Core) takeLead(b prdt.Ballot) {
	decided := c.log.Decided()
	quorum := c.log.Promisers(b, decided+1)
	if !c.log.Elects(b, decided+1, quorum) {
		return
	}
	l := &leading{tenure: tenure{ballot: b, voted: decided}, quorum: quorum, proposed: decided, chosenAt: decided, taken: map[prdt.Member]*wire.Origin{}}
	l.confirmedAt = c.now
	c.candidacy, c.leading = nil, l
	c.beats.Trim(b)
	for _, p := range c.peers {
		p.feed = feed{sent: decided, prompt: true}
	}
	c.progress.announced = max(c.progress.announced, decided)
	for last := c.log.LastInherited(b, quorum); l.proposed < last && !l.stopped; {
		if !c.proposeNext(nil) {
			return
		}
	}
	l.exposed = l.proposed
	c.beginTenure()
}

// reviewLead gives up a lead that has been outbid, or that this member cannot exercise.
func (c *Core) reviewLead() {
	c.confirm()
	switch elected, outbid := c.rival(); {
	case elected:
		c.resign(0)
	case c.hangs() || len(c.voters()) > 1 && c.now-c.leading.confirmedAt > c.patience():
		c.resign(0)
	case outbid:
		// A failed candidate cannot follow a lower ballot, so take a higher one.
		c.resign(c.cfg.Self)
	}
}

// resign ends the lead for good, and names who should stand next, if anybody.
func (c *Core) resign(successor prdt.Member) {
	c.leading = nil
	c.election.successor, c.election.resignedAt = successor, c.now
}

func (l *leading) enqueue(r wire.Request) {
	l.queue = append(l.queue, r)
	l.queuedBytes += requestSize(r)
}

func (l *leading) enqueueForwarded(requests []wire.Request, limits Limits) {
	for _, r := range requests {
		if l.taken[r.Origin] == nil {
			l.taken[r.Origin] = &wire.Origin{}
		}
		if l.queuedBytes < limits.BacklogBytes && ledger.Admit(l.taken[r.Origin], r) {
			l.enqueue(r)
		}
	}
}

// propose turns queued requests into slots, as far as the pipeline has room.
func (c *Core) propose() {
	l := c.leading
	if l == nil {
		return
	}
	l.proposed = max(l.proposed, c.log.Decided())
	l.flow.advance(c.now, c.cfg.ElectionTimeout/8)
	for len(l.inFlight) > int(l.proposed-c.log.Decided()) {
		l.inFlightBytes -= l.inFlight[0]
		l.flow.current += l.inFlight[0]
		l.inFlight = l.inFlight[1:]
	}
	for len(l.queue) > 0 && c.hasRoom() {
		batch := l.nextBatch(c.cfg.Limits.BatchBytes)
		// A change of an epoch that is over is dropped. Its origin sees the epoch pass.
		if next := batch.Next(); (next == nil || next.Epoch == c.epoch()+1) && !c.proposeNext(batch) {
			return
		}
	}
}

// hasRoom reports whether the leader may open another slot. A slot costs syncs and
// messages whatever it holds, so a batch that is not full waits for those before it,
// unless they are on a long journey.
func (c *Core) hasRoom() bool {
	l, limits := c.leading, c.cfg.Limits
	open := len(l.inFlight)
	if l.stopped || open >= limits.PipelineSlots || c.backlog() >= limits.BacklogBytes ||
		l.inFlightBytes >= min(limits.PipelineBytes, 2*limits.BatchBytes+l.flow.recent()) {
		return false
	}
	return open == 0 || l.queuedBytes >= limits.BatchBytes || open < l.pace.window() && (!c.disk.busy || l.pace.shortest() > longJourney)
}

// nextBatch takes a batch off the queue. A change of membership goes alone.
func (l *leading) nextBatch(limit int) wire.Batch {
	count, size := 1, requestSize(l.queue[0])
	for l.queue[0].Next == nil && count < len(l.queue) && l.queue[count].Next == nil && size < limit {
		size += requestSize(l.queue[count])
		count++
	}
	batch := slices.Clone(l.queue[:count])
	l.queue = slices.Delete(l.queue, 0, count)
	l.queuedBytes -= size
	return batch
}

// proposeNext opens the next slot. The proposal goes to the peers and the journal in one
// step: it is not a vote, and a leader that restarts takes a new ballot. Only a faulty
// peer's delta can disable the action; the leader then resigns, and the result is false.
func (c *Core) proposeNext(batch wire.Batch) bool {
	l := c.leading
	l.proposed++
	delta, enabled := c.log.Propose(c.cfg.Self, l.ballot, l.proposed, l.quorum, batch.Entry())
	if !enabled {
		c.resign(0)
		return false
	}
	p := delta.Proposals[0]
	c.merge(wire.Delta{LogDelta: delta})
	c.disk.addProposal(p)

	size := batchSize(p.Value)
	l.inFlight, l.inFlightBytes, l.stopped = append(l.inFlight, size), l.inFlightBytes+size, p.IsStop()
	for _, r := range p.Value {
		if r.Origin == c.cfg.Self {
			continue
		}
		origin := c.peer(r.Origin)
		if origin.awaited = p.Slot; decidesEarly(c.voters()) {
			l.exposed = p.Slot
			origin.eager = p.Slot
		}
	}
	return true
}

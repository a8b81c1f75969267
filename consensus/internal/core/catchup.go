package core

import (
	"cmp"
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// catchUp repairs what the network lost. A member sees from heartbeats that it lacks slots
// and asks for them, so a leader keeps nothing for each follower and never repeats itself.
type catchUp struct {
	// from is the slot last asked for. It is asked for again at retryAt.
	from    prdt.Slot
	retryAt Time
	// supplied says that a reply has come since.
	supplied bool
	// fetching says that the driver is getting a snapshot, and failed that it gave up.
	fetching, failed bool
	// turn moves on with each failure, so that the next snapshot comes from another peer.
	turn int
	// asked is the peer whose help is awaited, and misses counts how often each has given none.
	// That a peer is heard does not mean that it hears.
	asked  prdt.Member
	misses map[prdt.Member]int
}

// snapshotMisses is how often the peers that still have a slot may fail before a snapshot is as good.
const snapshotMisses = 3

// seek asks for the first slots that this member lacks, and supplies those that peers lack.
func (c *Core) seek() {
	for _, p := range c.peers {
		if p.want != 0 {
			c.supply(p)
		}
	}
	u := &c.catchUp
	if u.failed {
		u.failed, u.supplied, u.retryAt = false, false, c.now+c.cfg.Heartbeat<<min(u.turn, 4)
		u.turn++
	}
	if u.fetching {
		return
	}
	if u.asked != 0 && !u.supplied && c.now >= u.retryAt {
		if u.misses == nil {
			u.misses = map[prdt.Member]int{}
		}
		u.misses[u.asked]++
		u.asked = 0
	}
	from, source := c.lacking()
	if source == nil {
		u.asked, u.misses = 0, nil
		return
	}
	if u.supplied {
		u.supplied, u.asked, u.retryAt = false, 0, min(u.retryAt, c.now+c.cfg.Heartbeat)
		if from != u.from {
			u.retryAt = 0
		}
	}
	if c.now < u.retryAt {
		return
	}
	u.asked = source.id
	if c.epoch() == 0 || source.report.Floor >= from {
		u.fetching, c.out.Fetch = true, c.snapshotSource(source, from).id
		return
	}
	u.from, u.retryAt = from, c.now+c.cfg.ElectionTimeout
	c.to(source).Want = from
}

// lacking returns the first slot that this member lacks and the peer to get it from, if any.
// Followers are often ahead of each other for a moment, so only the leader's word counts.
func (c *Core) lacking() (prdt.Slot, *peer) {
	next := c.log.Decided() + 1
	var source *peer
	if f := c.following; f != nil {
		r := &f.leader.report
		switch {
		case next <= max(r.Decided, c.progress.announced):
			source = f.leader
		case f.voted < max(r.Last, f.offered):
			return f.voted + 1, f.leader
		default:
			return 0, nil
		}
	}
	for _, p := range c.peers {
		r := &p.report
		ahead := r.Decided >= next && (c.epoch() != 0 || r.Applied > 0)
		// Restored data comes before the first slot, and its holder may need this member's vote to decide one.
		restored := c.epoch() == 0 && r.Epoch != 0 && r.Decided == 0
		if c.hears(p) && (ahead || restored) &&
			(source == nil || c.reluctance(p, next) < c.reluctance(source, next)) {
			source = p
		}
	}
	return next, source
}

// reluctance ranks a peer as the source of a slot. One that still has the slot saves a snapshot.
func (c *Core) reluctance(p *peer, s prdt.Slot) int {
	if p.report.Floor >= s {
		return c.catchUp.misses[p.id] + snapshotMisses
	}
	return c.catchUp.misses[p.id]
}

// snapshotSource takes turns among the peers that have applied a slot. A snapshot is not relayed.
func (c *Core) snapshotSource(first *peer, from prdt.Slot) *peer {
	sources := []*peer{first}
	for _, p := range c.peers {
		if p != first && c.hears(p) && p.via == nil && p.report.Applied >= from {
			sources = append(sources, p)
		}
	}
	if first.via != nil && len(sources) > 1 {
		sources = sources[1:]
	}
	if c.catchUp.turn > 0 { // first changes with each failure too, which could undo the turn.
		slices.SortFunc(sources, func(a, b *peer) int { return cmp.Compare(a.id, b.id) })
	}
	return sources[c.catchUp.turn%len(sources)]
}

// supply sends a peer the proposals and votes that decided the slots it wants, and behind
// them a leader's open proposals.
func (c *Core) supply(p *peer) {
	m, from := c.to(p), p.want
	p.want, m.Supplied = 0, true
	m.Announced = max(m.Announced, min(c.progress.announced, c.log.Decided()))
	if from <= c.log.Floor() {
		return
	}
	// The receiver takes proposals in order, so these go ahead of the step's new ones.
	newer := append([]prdt.Proposal[wire.Batch](nil), m.Proposals...)
	m.Proposals = m.Proposals[:0]
	var voted prdt.Ballot
	for s, size := from, 0; size < c.cfg.Limits.SupplyBytes; s++ {
		proposal, known := c.current(s)
		if !known {
			break
		}
		if proposal.Ballot != voted {
			voted = proposal.Ballot
			m.Votes = c.log.AppendVotes(m.Votes, voted, c.log.Voters(voted.Epoch)...)
		}
		m.Proposals = append(m.Proposals, proposal)
		size += batchSize(proposal.Value)
	}
	m.Proposals = append(m.Proposals, newer...)
}

// current returns the proposal that decided a slot, or else the one that this leader made.
func (c *Core) current(s prdt.Slot) (prdt.Proposal[wire.Batch], bool) {
	switch {
	case s <= c.log.Decided():
		return c.log.Decision(s), true
	case c.leading != nil:
		return c.log.Proposal(c.leading.ballot, s)
	default:
		return prdt.Proposal[wire.Batch]{}, false
	}
}

// FetchFailed reports that no useful snapshot came of Output.Fetch.
func (c *Core) FetchFailed() { c.catchUp.fetching, c.catchUp.failed = false, true }

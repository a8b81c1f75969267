package core

import (
	"time"

	"github.com/quorate-db/quorate/prdt"
)

const minFeedLag = 5 * time.Millisecond

// feedLag is how far a follower may lag that nobody waits for. Such a one gets all that
// is new in one message, which costs it one wake-up and one sync however many slots it holds.
func (l *leading) feedLag() time.Duration { return max(minFeedLag, l.pace.shortest()/4) }

// feed is what a leader has sent to one follower.
type feed struct {
	// sent is the last proposal that it was sent, and told the last decision, at toldAt.
	sent, told prdt.Slot
	toldAt     Time
	// prompt says that the latest slot waited for its vote. It gets each proposal at once, but
	// decisions no sooner than the others, so that it applies many slots in one batch.
	prompt bool
	// eager is the last slot with its requests that it could decide on the leader's vote.
	eager prdt.Slot
	// awaited is the last slot that its requests or reads wait for. It is kept up to date until it has that.
	awaited prdt.Slot
}

// Watched says whether clients follow this member's state as it changes. A leader then
// tells it of each decision at once.
func (c *Core) Watched(watched bool) { c.pulse.watched = watched }

// choosePrompt keeps as few followers prompt as a decision needs. One that falls behind by
// feedLag is overtaken by another, which takes its place.
func (c *Core) choosePrompt() {
	l, decided := c.leading, c.log.Decided()
	if decided == l.chosenAt {
		return
	}
	l.chosenAt = decided
	voters := c.log.Voters(l.ballot.Epoch)
	voted := func(m prdt.Member) bool { return voters.Has(m) && c.log.Voted(l.ballot, m) >= decided }
	need := prdt.Majority(len(voters))
	if voted(c.cfg.Self) {
		need--
	}
	for _, p := range c.peers {
		if p.prompt = p.prompt && need > 0 && voted(p.id); p.prompt {
			need--
		}
	}
	for _, p := range c.peers {
		if !p.prompt && need > 0 && voted(p.id) {
			p.prompt = true
			need--
		}
	}
	// One that is much nearer than the rest of the quorum has time to spare.
	for _, p := range c.peers {
		p.prompt = p.prompt && c.log.Voted(l.ballot, p.id) <= (decided+l.proposed+1)/2
	}
}

// announce sends followers the new proposals, and the votes from which they read the decision.
func (c *Core) announce() {
	l := c.leading
	if l == nil {
		return
	}
	c.choosePrompt()
	decided := c.log.Decided()
	for _, p := range c.peers {
		if !p.reachable() {
			p.sent, p.told, p.prompt = l.proposed, decided, false // It will ask for what it missed.
			continue
		}
		waited := p.told < p.awaited || p.report.Watched || c.now >= p.toldAt+l.feedLag() || l.stopped
		early := p.eager != 0 && l.voteSynced
		blind := decided >= p.told+prdt.Slot(c.cfg.Limits.PipelineSlots) // It would soon drop proposals.
		if p.pending || early || blind || waited && c.hasNews(p) {
			c.sendProposals(p)
			c.sendDecision(p)
		} else if p.prompt && p.sent < l.proposed {
			c.sendProposals(p)
		}
	}
	l.voteSynced = false
}

func (c *Core) sendProposals(p *peer) {
	l, m := c.leading, c.to(p)
	for s := max(p.sent, c.log.Floor()) + 1; s <= l.proposed; s++ {
		if proposal, known := c.log.Proposal(l.ballot, s); known {
			m.Proposals = append(m.Proposals, proposal)
		}
	}
	p.sent = l.proposed
}

func (c *Core) sendDecision(p *peer) {
	l, m := c.leading, c.to(p)
	m.Votes = c.log.AppendVotes(m.Votes, l.ballot, c.log.Voters(l.ballot.Epoch)...)
	m.Announced = c.log.Decided()
	p.told, p.toldAt = m.Announced, c.now
	if c.log.Voted(l.ballot, c.cfg.Self) >= p.eager {
		p.eager = 0
	}
}

func (c *Core) hasNews(p *peer) bool { return p.sent < c.leading.proposed || p.told < c.log.Decided() }

// nextFeed returns when a follower's lag runs out, if that is before the given time.
func (c *Core) nextFeed(latest Time) Time {
	for _, p := range c.peers {
		if c.hasNews(p) {
			latest = min(latest, p.toldAt+c.leading.feedLag())
		}
	}
	return latest
}

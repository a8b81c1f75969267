package core

import (
	"time"

	"github.com/quorate-db/quorate/prdt"
)

// feedLag is how far a follower may lag that nobody waits for. Such a one gets all that
// is new in one message, which costs it one wake-up and one sync however many slots it holds.
const feedLag = 5 * time.Millisecond

// clientsLinger is how long a follower counts as having clients after its last request.
const clientsLinger = time.Second

// feed is what a leader has sent to one follower.
type feed struct {
	// sent is the last proposal and told the decision that it was sent, at sentAt.
	sent, told prdt.Slot
	sentAt     Time
	// prompt says that its vote was among those that decided the latest slot.
	prompt bool
	// eager is the last slot with its requests that it could decide on the leader's vote.
	eager prdt.Slot
	// asked is set by a request or a question, which keeps it up to date until askedUntil.
	asked      bool
	askedUntil Time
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
}

// announce sends followers the new proposals, and the votes from which they read the decision.
func (c *Core) announce() {
	l := c.leading
	if l == nil {
		return
	}
	c.choosePrompt()
	decided, voted := c.log.Decided(), c.log.Voted(l.ballot, c.cfg.Self)
	for _, p := range c.peers {
		if p.asked {
			p.asked, p.askedUntil = false, c.now+clientsLinger
		}
		if !p.connected {
			p.sent, p.told, p.prompt = l.proposed, decided, false // It will ask for what it missed.
			continue
		}
		waited := c.now < p.askedUntil || c.report(p).Watched || c.now >= p.sentAt+feedLag || l.stopped
		early := p.eager != 0 && l.voteSynced
		if due := p.pending || early || waited && c.hasNews(p) || p.prompt && p.sent < l.proposed; !due {
			continue
		}
		m := c.to(p)
		for s := max(p.sent, c.log.Floor()) + 1; s <= l.proposed; s++ {
			if proposal, known := c.log.Proposal(l.ballot, s); known {
				m.Proposals = append(m.Proposals, proposal)
			}
		}
		m.Votes = c.log.AppendVotes(m.Votes, l.ballot, c.log.Voters(l.ballot.Epoch)...)
		m.Announced = decided
		p.sent, p.told, p.sentAt = l.proposed, decided, c.now
		if voted >= p.eager {
			p.eager = 0
		}
	}
	l.voteSynced = false
}

func (c *Core) hasNews(p *peer) bool { return p.sent < c.leading.proposed || p.told < c.log.Decided() }

// nextFeed returns when a follower's lag runs out, if that is before the given time.
func (c *Core) nextFeed(latest Time) Time {
	for _, p := range c.peers {
		if c.hasNews(p) {
			latest = min(latest, p.sentAt+feedLag)
		}
	}
	return latest
}

package core

import (
	"time"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// Time is a reading of a monotonic clock that runs through suspend.
type Time = time.Duration

// Config is what stays fixed for one boot of a member.
type Config struct {
	Self            prdt.Member
	Heartbeat       time.Duration
	ElectionTimeout time.Duration
	// Adaptive has the wait for a silent leader follow the delays that this member has seen.
	Adaptive bool
	// StartID is random.
	StartID wire.StartID
	// LeaseReads lets this member, as leader, answer reads without asking a quorum.
	LeaseReads bool
	Limits     Limits
	// LeastTerm is below the round of any ballot that this member opens.
	LeastTerm prdt.Round
	// Since is the epoch that named this member's data folder in place of a lost one, or zero.
	Since prdt.EpochNumber
	// Lost says that the member has lost its past, and takes no part until Named.
	Lost bool
}

// Core is one member's part in the protocol. It is not safe for concurrent use.
type Core struct {
	cfg Config
	now Time

	log   *prdt.Log[wire.Batch]
	beats prdt.Heartbeats[wire.Report]
	peers []*peer

	// At most one of these is set.
	candidacy *candidacy
	leading   *leading
	following *following

	disk     disk
	election election
	progress progress
	pulse    pulse
	requests requests
	reads    reads
	catchUp  catchUp
	routing  routing
	detector detector
	past     past

	out Output
}

// New returns a core whose state machine stands at a slot, under a membership. A member
// that joins a running cluster starts with the zero Membership. The caller passes each
// record of the journal to Recover, and then calls Start.
func New(cfg Config, applied prdt.Slot, membership wire.Membership) *Core {
	return &Core{
		cfg: cfg,
		log: prdt.NewLog[wire.Batch](prdt.Majorities(), applied, configuration(membership)),
		progress: progress{
			membership: membership, seen: applied, held: applied,
			announced: applied, handed: applied, applied: applied, flushed: applied,
		},
	}
}

func configuration(m wire.Membership) prdt.Configuration {
	return prdt.Configuration{Epoch: m.Epoch, Voters: m.Voters()}
}

// Output is what the driver must do after a Step. Its slices and messages are valid
// until the next call of any method of the Core.
type Output struct {
	// Lease must replace the previous one before any message is sent.
	Lease Lease
	// Send may be lost, repeated or reordered.
	Send []Envelope
	// Sync is to be written to the journal, and followed by a call of Synced.
	// The next one comes only after that, and it stays valid until then.
	Sync *wire.Record
	// Apply holds the next decided slots, to be followed by a call of Applied.
	Apply []Decided
	// ReadsThrough, if not zero, says that the reads up to this one may now be served.
	ReadsThrough wire.Sequence
	// Deposed lists requests that were bound to a leadership which has ended. They are closed.
	Deposed []wire.Sequence
	// Fetch, if not zero, is a member to get a snapshot from, followed by Restored or FetchFailed.
	Fetch prdt.Member
	// Contacts, if set, are the members to be connected with from now on.
	Contacts *wire.Membership
	// Relays, if set, maps the members that are reached through another from now on to that one.
	Relays map[prdt.Member]prdt.Member
	// OutdatedBy, if not zero, is a peer that knows more of this member's past than its journal
	// does. The core then does nothing more, and the member needs a new data folder.
	OutdatedBy prdt.Member
	// Wake is when Step must be called again, if nothing happens before.
	Wake Time
}

// Envelope is a message and its addressee.
type Envelope struct {
	To      prdt.Member
	Message *wire.Message
}

// Decided is a slot and its value.
type Decided struct {
	Slot  prdt.Slot
	Batch wire.Batch
}

// Step acts on all that was reported since the last one. The time must have been read
// after those events. It leaves nothing undone that a second step at that time would do.
func (c *Core) Step(now Time) *Output {
	c.now = now
	c.out = Output{Send: c.out.Send[:0], Apply: c.out.Apply[:0], Deposed: c.out.Deposed[:0]}
	if by := c.past.outdatedBy; by != 0 {
		c.out.OutdatedBy, c.out.Wake = by, now+c.cfg.Heartbeat
		return &c.out
	}
	c.notePeers()
	c.adapt()
	for again := c.disk.booted; again; {
		before := c.beats.Latest(c.cfg.Self).Pulse
		c.act()
		// Whose turn it is to stand goes by the heartbeats, this member's own included.
		again = c.routing.due || c.tenure() == nil && c.beats.Latest(c.cfg.Self).Pulse != before
	}
	c.record()
	c.post()
	c.out.Lease = c.lease()
	c.out.Wake = c.wake()
	c.detector.stepDue = c.out.Wake
	return &c.out
}

// act takes each action that is due, in an order in which none makes work for an earlier one.
func (c *Core) act() {
	c.route()
	c.review()
	c.followDecision()
	c.trim()
	c.elect()
	c.submit()
	c.propose()
	c.vote()
	c.release()
	c.answer()
	c.finishReads() // This frees the window for the next question.
	c.ask()
	c.beat()
	c.answer()
	c.announce()
	c.seek()
	c.handOut()
	c.finishReads()
}

// wake returns when the next timer runs out. Elections have many, so they are polled.
func (c *Core) wake() Time {
	switch {
	case c.leading != nil:
		return c.nextFeed(c.pulse.next)
	case c.following != nil:
		return min(c.pulse.next, c.following.leader.heard+c.detector.timeout)
	default:
		return c.now + c.cfg.Heartbeat/10
	}
}

func (c *Core) voters() prdt.Members { return c.log.Configuration().Voters }

func (c *Core) epoch() prdt.EpochNumber { return c.log.Configuration().Epoch }

func (c *Core) isVoter() bool { return c.voters().Has(c.cfg.Self) }

// must unwraps an action that the core has made sure is enabled.
func must[D any](delta D, enabled bool) D {
	if !enabled {
		panic("core: took an action whose precondition does not hold")
	}
	return delta
}

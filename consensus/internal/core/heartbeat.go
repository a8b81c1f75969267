package core

import (
	"time"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// A leader relies on a read lease for this much less than its followers honour it, so
// the rates of their clocks may differ by one part in driftMargin.
const driftMargin = 10

// pulse says when this member's next heartbeat goes out.
type pulse struct {
	next    Time
	due     bool
	watched bool
}

// grant is a follower's word to promise no other ballot for a while.
type grant struct {
	// ballot is zero after a restart.
	ballot prdt.Ballot
	until  Time
}

// confirmation is a leader's evidence that it still leads.
type confirmation struct {
	// sent holds its beats that no quorum has acknowledged yet, oldest first.
	sent         []sentBeat
	acknowledged bool
	// confirmed is the newest beat that a quorum has acknowledged. It was sent at
	// confirmedAt, and took roundTrip.
	confirmed   prdt.Pulse
	confirmedAt Time
	roundTrip   time.Duration
	leaseUntil  Time
}

type sentBeat struct {
	pulse prdt.Pulse
	at    Time
}

// beat sends a heartbeat when it is time, when this member's role has changed or when
// reads wait for one, and answers the leader's.
func (c *Core) beat() {
	c.acknowledge()
	report := c.ownReport()
	if !c.pulse.due && c.now < c.pulse.next && sameRole(report, c.beats.Latest(c.cfg.Self).State) && !c.readsNeedBeat() {
		return
	}
	c.pulse.next, c.pulse.due = c.now+c.cfg.Heartbeat, false
	c.forgetStarts()
	beat := c.beats.Beat(c.cfg.Self, c.Boot(), report)
	c.beats.MergeBeat(beat)
	for _, p := range c.peers {
		c.to(p).Beat = &beat
		if p.report.Epoch < c.epoch() && c.hears(p) {
			c.to(p).Contacts = c.progress.contacts()
		}
	}
	if f := c.following; f != nil {
		c.sendOwnVotes(f.leader, f.ballot) // They may have been lost.
	}
	if l := c.leading; l != nil {
		l.sent, l.acknowledged = append(l.sent, sentBeat{beat.Pulse, c.now}), true
		c.beats.MergeAck(must(c.beats.Acknowledge(c.cfg.Self, c.disk.promised, l.ballot, report.Lease)))
		c.confirm()
	}
}

func sameRole(a, b wire.Report) bool {
	return a.Role == b.Role && a.Promised == b.Promised && a.Led == b.Led &&
		a.Eligible == b.Eligible && a.Successor == b.Successor && a.Epoch == b.Epoch && a.Watched == b.Watched &&
		a.Unheard == b.Unheard
}

func (c *Core) ownReport() wire.Report {
	r := wire.Report{
		Promised: c.disk.synced, Led: c.tenure() != nil, Eligible: c.eligible(), Watched: c.pulse.watched, Unheard: c.routing.unheard,
		Successor: c.election.successor, Epoch: c.epoch(), Last: c.log.Voted(c.disk.synced, c.cfg.Self),
		Floor: c.log.Floor(), Decided: c.log.Decided(), Applied: c.progress.applied, Flushed: c.progress.flushed, Recorded: c.disk.recorded,
	}
	if c.candidacy != nil && c.candidacy.ballot == c.disk.synced {
		r.Role = wire.Candidate
	} else if c.candidacy != nil && c.candidacy.incumbent {
		r.Successor = c.cfg.Self // Else another would stand while the ballot is being synced.
	}
	if l := c.leading; l != nil {
		r.Role, r.Last = wire.Leader, l.proposed
		if c.cfg.LeaseReads {
			// A failover waits for the lease, so it is just long enough to be renewed in time.
			r.Lease = min(l.roundTrip+2*c.cfg.Heartbeat, c.cfg.ElectionTimeout)
		}
	}
	return r
}

// acknowledge answers the leader's newest beat, and grants as much of the lease that it
// asks for as the journal has on record.
func (c *Core) acknowledge() {
	f, d := c.following, &c.disk
	if f == nil || !f.ackDue || d.synced != f.ballot {
		return
	}
	f.ackDue = false
	asked := f.leader.report.Lease
	if asked > d.next.LongestLease {
		d.next.LongestLease, d.due = asked+asked/4, true
	}
	ack := must(c.beats.Acknowledge(c.cfg.Self, d.promised, f.ballot, min(asked, d.syncedLease)))
	c.election.grant = grant{f.ballot, max(c.election.grant.until, c.now+ack.Lease)}
	c.to(f.leader).Ack = &ack
}

// unbound reports whether this member may promise another ballot: its grant has run out,
// or the leader that held it has said that it leads no more.
func (c *Core) unbound() bool {
	g := &c.election.grant
	if r := c.beats.Latest(g.ballot.Leader).State; g.ballot.Leader != 0 && (r.Role != wire.Leader || r.Promised != g.ballot) {
		*g = grant{}
	}
	return c.now >= g.until
}

// confirm reads the heartbeats' decision. The lease counts from when the beat was sent.
func (c *Core) confirm() {
	l := c.leading
	if !l.acknowledged {
		return
	}
	l.acknowledged = false
	pulse, lease := c.beats.Confirmed(l.ballot, c.log.Voters(l.ballot.Epoch), prdt.Majority)
	if pulse.Compare(l.confirmed) <= 0 {
		return
	}
	for len(l.sent) > 0 && l.sent[0].pulse.Compare(pulse) <= 0 {
		l.confirmed, l.confirmedAt = l.sent[0].pulse, l.sent[0].at
		l.sent = l.sent[1:]
	}
	l.roundTrip = c.now - l.confirmedAt
	l.pace.observe(c.now, l.roundTrip)
	l.leaseUntil = max(l.leaseUntil, l.confirmedAt+lease-lease/driftMargin)
}

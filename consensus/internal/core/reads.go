package core

import (
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// Lease lets a leader serve reads without the core. A read that arrives while it is the
// latest lease, and finds the clock before Until, may be served once Slot is applied.
type Lease struct {
	Until Time
	Slot  prdt.Slot
}

// reads holds this member's linearizable reads. Each question to the leader stands for
// all reads that arrived before it, so reads are known by their question's sequence.
type reads struct {
	// wanted is the newest question that a read waits for, asked the newest that was sent,
	// and done the newest whose reads were served.
	wanted, asked, done wire.Sequence
	// unanswered holds the questions on their way to the present leader, oldest first.
	unanswered []asked
	// answers holds those whose slot is not applied yet.
	answers []wire.Answer
	// again says that the reads in waiting must be put to the leader anew.
	again bool
}

type asked struct {
	sequence wire.Sequence
	at       Time
}

// question is a read question at the leader.
type question struct {
	from prdt.Member
	wire.Answer
	// after is the leader's last beat before the question. A later one confirms it.
	after prdt.Pulse
}

// Read opens a linearizable read. It may be served when Output.ReadsThrough reaches the result.
func (c *Core) Read() wire.Sequence {
	c.reads.wanted = c.reads.asked + 1
	return c.reads.wanted
}

// restart asks a new leader, since the slots that the old one named may never be filled.
func (r *reads) restart() { r.unanswered, r.again = nil, true }

// ask puts the reads in waiting to the leader.
func (c *Core) ask() {
	r, t := &c.reads, c.tenure()
	if t == nil || r.wanted == r.done {
		return
	}
	if len(r.unanswered) > 0 && c.now-r.unanswered[0].at > c.cfg.ElectionTimeout {
		r.restart()
	}
	if !r.again && (r.wanted == r.asked || len(r.unanswered) >= t.pace.window()) {
		return
	}
	// A question that is asked again is a new one, or an old leader's answer would pass for the reply.
	r.wanted = r.asked + 1
	r.asked, r.again = r.wanted, false
	r.unanswered = append(r.unanswered, asked{r.asked, c.now})
	q := wire.Question{Boot: c.Boot(), Sequence: r.asked}
	if c.following != nil {
		c.to(c.following.leader).Question = &q
	} else {
		c.question(c.cfg.Self, q)
	}
}

// readSlot returns a slot that covers all that any member may have applied.
func (c *Core) readSlot() prdt.Slot { return max(c.log.Decided(), c.leading.exposed) }

func (c *Core) lease() Lease {
	if c.leading == nil || c.leading.stopped {
		return Lease{}
	}
	return Lease{c.leaseEnd(), c.readSlot()}
}

// leaseEnd returns until when the leader uses its lease. Without a quorum the lease is
// still safe, but etcd serves no read then, and clients probe for a quorum by reading.
func (c *Core) leaseEnd() Time {
	if !c.hearsQuorum(anyReport) {
		return 0
	}
	return c.leading.leaseUntil
}

// question takes a question in. One behind a stop is dropped, and asked again in the next epoch.
func (c *Core) question(from prdt.Member, q wire.Question) {
	if l := c.leading; !l.stopped && len(l.questions) < c.cfg.Limits.Questions {
		l.questions = append(l.questions, question{from, wire.Answer{Question: q, Slot: c.readSlot()}, c.beats.Latest(c.cfg.Self).Pulse})
	}
}

// readsNeedBeat reports whether questions wait for a round that has not begun, and may begin.
func (c *Core) readsNeedBeat() bool {
	l := c.leading
	return l != nil && len(l.questions) > 0 && c.now >= c.leaseEnd() && len(l.sent) < l.pace.window() &&
		l.questions[len(l.questions)-1].after == c.beats.Latest(c.cfg.Self).Pulse
}

// answer replies to the questions that the lease or a later round confirms.
func (c *Core) answer() {
	l := c.leading
	if l == nil || len(l.questions) == 0 {
		return
	}
	leased := c.now < c.leaseEnd()
	l.questions = slices.DeleteFunc(l.questions, func(q question) bool {
		if !leased && l.confirmed.Compare(q.after) <= 0 {
			return false
		}
		if q.from == c.cfg.Self {
			c.answered(q.Answer)
		} else {
			asker := c.peer(q.from)
			m := c.to(asker)
			m.Answers, asker.awaited = append(m.Answers, q.Answer), max(asker.awaited, q.Slot)
		}
		return true
	})
}

func (c *Core) answered(a wire.Answer) {
	if r := &c.reads; a.Question.Boot == c.Boot() && a.Question.Sequence > r.done {
		r.answers = append(r.answers, a)
	}
}

// finishReads closes the questions that have been answered, and lets go of the reads whose slot has been applied.
func (c *Core) finishReads() {
	r := &c.reads
	for _, a := range r.answers {
		for len(r.unanswered) > 0 && r.unanswered[0].sequence <= a.Question.Sequence {
			if c.following != nil {
				c.following.pace.observe(c.now, c.now-r.unanswered[0].at)
			}
			r.unanswered = r.unanswered[1:]
		}
		if a.Slot <= c.progress.applied && a.Question.Sequence > r.done {
			r.done, c.out.ReadsThrough = a.Question.Sequence, a.Question.Sequence
		}
	}
	r.answers = slices.DeleteFunc(r.answers, func(a wire.Answer) bool { return a.Question.Sequence <= r.done })
}

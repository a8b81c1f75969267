package lease

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/proto/commandpb"
)

const (
	// graceElections is how many election timeouts clients get to find a leader, before
	// it expires anything.
	graceElections = 3
	// maxNamed bounds the leases of one entry, so that a mass expiry lets other writes in between.
	maxNamed = 256
	// stall is a gap between two steps that shows that the leader itself was not running.
	stall = 2 * time.Second
)

// reign decides what one leader, in one term, logs about leases.
type reign struct {
	electionTimeout time.Duration
	lastStep        time.Time
	graceUntil      time.Time
	// ticked says that the last step was a tick.
	ticked bool
}

// step returns the command to propose next, or a nil body. The silence is the time since
// the leader last knew that it had a quorum.
func (r *reign) step(t *table, now time.Time, silence time.Duration) (commandpb.Kind, proto.Message) {
	// The first step is a stall too. After an outage clients need the same time as after an election.
	if silence > r.electionTimeout || r.lastStep.IsZero() || now.Sub(r.lastStep) > stall {
		r.graceUntil = now.Add(graceElections * r.electionTimeout)
	}
	r.lastStep = now

	cutOff := silence > r.electionTimeout/2
	if cutOff != t.clock.paused {
		t.clock.pause(cutOff, now)
	}
	if cutOff {
		return commandpb.Kind_KIND_UNSPECIFIED, nil
	}
	// A tick may be due at every step while many leases go quiet, and so may an expiry. They take turns.
	var expiry *commandpb.LeaseExpire
	if !now.Before(r.graceUntil) {
		expiry = t.dueExpiry(now, maxNamed)
	}
	if expiry == nil || !r.ticked {
		if tick := t.dueTick(now, maxNamed); tick != nil {
			r.ticked = true
			return commandpb.Kind_KIND_LEASE_TICK, tick
		}
	}
	if r.ticked = false; expiry != nil {
		return commandpb.Kind_KIND_LEASE_EXPIRE, expiry
	}
	return commandpb.Kind_KIND_UNSPECIFIED, nil
}

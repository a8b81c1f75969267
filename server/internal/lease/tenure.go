package lease

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/proto/commandpb"
)

// Tenure is one term in which this member leads. It says what to propose, one command at a
// time, and waits for nothing, so that a simulation can drive it as Expiry does.
type Tenure struct {
	state    *State
	reign    reign
	tookOver bool
}

// Lead begins a tenure. The last one must have ended.
func (s *State) Lead(electionTimeout time.Duration) *Tenure {
	return &Tenure{state: s, reign: reign{electionTimeout: electionTimeout}}
}

// Next returns the command to propose now, or a nil body. The silence is the time since the
// leader last knew that it had a quorum.
func (n *Tenure) Next(silence time.Duration) (kind commandpb.Kind, body proto.Message) {
	if !n.tookOver {
		return commandpb.Kind_KIND_LEASE_TICK, &commandpb.LeaseTick{Takeover: true}
	}
	n.state.with(func(t *table, now time.Time) { kind, body = n.reign.step(t, now, silence) })
	return kind, body
}

// Applied says that this member has applied the last command of Next. Once the takeover is
// applied, so is all that earlier leaders logged.
func (n *Tenure) Applied() { n.tookOver = true }

// End ends the tenure.
func (n *Tenure) End() {
	n.state.with(func(t *table, now time.Time) {
		t.leading = false
		t.clock.pause(false, now)
	})
}

package lease

import (
	"context"
	"time"

	"go.uber.org/zap"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/commandpb"
)

// stepInterval is how late a leader may notice that a lease has run out.
const stepInterval = 100 * time.Millisecond

// Leader is what expiry needs of the log.
type Leader interface {
	ID() consensus.MemberID
	Leadership() consensus.Leadership
	Status() consensus.Status
	ProposeAsLeader(ctx context.Context, term consensus.Term, kind commandpb.Kind, body proto.Message) (proto.Message, error)
}

// Expiry keeps the lease clock and expires leases whenever this member leads.
type Expiry struct {
	State           *State
	Log             Leader
	ElectionTimeout time.Duration
	Logger          *zap.Logger
}

// Run works until ctx ends.
func (e *Expiry) Run(ctx context.Context) {
	for ctx.Err() == nil {
		l := e.Log.Leadership()
		if l.Leader == e.Log.ID() {
			e.lead(ctx, l)
		}
		select {
		case <-l.Changed:
		case <-ctx.Done():
		}
	}
}

// lead returns when the leadership has changed or ctx has ended.
func (e *Expiry) lead(ctx context.Context, l consensus.Leadership) {
	ticker := time.NewTicker(stepInterval)
	defer ticker.Stop()
	tenure := e.State.Lead(e.ElectionTimeout)
	defer tenure.End()
	for {
		if kind, body := tenure.Next(e.Log.Status().QuorumSilence); body != nil && e.propose(ctx, l.Term, kind, body) {
			tenure.Applied()
			continue
		}
		select {
		case <-ticker.C:
		case <-l.Changed:
			return
		case <-ctx.Done():
			return
		}
	}
}

// propose reports success. A command that failed is made afresh at the next step.
func (e *Expiry) propose(ctx context.Context, term consensus.Term, kind commandpb.Kind, body proto.Message) bool {
	_, err := e.Log.ProposeAsLeader(ctx, term, kind, body)
	if err != nil {
		e.Logger.Debug("a lease command was not decided", zap.Stringer("kind", kind), zap.Error(err))
	}
	return err == nil
}

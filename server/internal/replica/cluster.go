package replica

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// Reconfigure is Propose for a command that brings in the next membership. It fails with
// consensus.ErrStale if another change came first.
func (r *Replica) Reconfigure(ctx context.Context, next consensus.Membership, kind commandpb.Kind, body proto.Message) error {
	data, err := machine.Encode(kind, nil, body)
	if err != nil {
		return err
	}
	w := r.timeouts.begin(ctx)
	defer r.timeouts.end(w)
	_, err = r.cfg.Node.Reconfigure(w, next, data)
	return waitError(ctx, err)
}

// HandOver gives the lead to a voter, and waits until it has it.
func (r *Replica) HandOver(ctx context.Context, to consensus.MemberID) error {
	w := r.timeouts.begin(ctx)
	defer r.timeouts.end(w)
	return waitError(ctx, r.cfg.Node.HandOver(w, to))
}

// Quota sets space aside for a command until it has been applied, or refuses it.
type Quota interface {
	Admit(ctx context.Context, body proto.Message) (bytes int64, err error)
	Settle(bytes int64)
}

// Screen has Propose refuse, before it is ordered, each command that the quota refuses.
// It is called before the first Propose.
func (r *Replica) Screen(quota Quota) { r.quota = quota }

package rpc

import (
	"context"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

// Seat is what the gate needs in order to know whether its member has a vote.
type Seat interface {
	// Learner is cheap.
	Learner() bool
	Barrier(context.Context) error
}

// promotionWait bounds a learner's look for a promotion that it has not applied yet.
const promotionWait = time.Second

// LimitLearner has the gate turn away, while the member is a learner, all but what etcd's
// learners serve. It is called before the first call comes.
func (g *Gate) LimitLearner(seat Seat) { g.seat = seat }

// checkSeat takes a nil request for a stream.
func (g *Gate) checkSeat(ctx context.Context, method string, request any) error {
	if g.seat == nil || !g.seat.Learner() || isProbe(method) || method == pb.Maintenance_Snapshot_FullMethodName {
		return nil
	}
	if r, isRange := request.(*pb.RangeRequest); isRange && r.Serializable {
		return nil
	}
	// The client may have heard of a promotion from another member.
	ctx, cancel := context.WithTimeout(ctx, promotionWait)
	defer cancel()
	if _ = g.seat.Barrier(ctx); g.seat.Learner() {
		return rpctypes.ErrGRPCNotSupportedForLearner
	}
	return nil
}

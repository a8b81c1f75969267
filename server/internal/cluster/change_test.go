package cluster

import (
	"context"
	"errors"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/consensus"
)

// laggingLog panics if a change is ordered.
type laggingLog struct {
	Log
	caughtUp bool
}

func (*laggingLog) ID() consensus.MemberID   { return 1 }
func (*laggingLog) Status() consensus.Status { return viewOf("HHH", false).Status }

func (l *laggingLog) Barrier(context.Context) error {
	l.caughtUp = true
	return nil
}

func TestTheCallerOfAChangeIsJudgedOnceTheMemberHasCaughtUp(t *testing.T) {
	log := &laggingLog{}
	s := &Service{Log: log, Profiles: &Profiles{}, Permit: func(context.Context) error {
		if log.caughtUp {
			return rpctypes.ErrGRPCPermissionDenied
		}
		return nil
	}}
	if _, err := s.MemberRemove(t.Context(), &pb.MemberRemoveRequest{ID: 2}); !errors.Is(err, rpctypes.ErrGRPCPermissionDenied) {
		t.Errorf("got %v", err)
	}
}

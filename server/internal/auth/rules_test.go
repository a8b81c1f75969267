package auth

import (
	"context"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth/policy"
)

// cutOffLog is that of a member with no leader, which learns what it missed at the next barrier.
type cutOffLog struct {
	idleLog
	heal func() error
}

func (l cutOffLog) Barrier(context.Context) error { return l.heal() }

func TestACallThatOutwaitsAPartitionIsJudgedByWhatTheMemberMissed(t *testing.T) {
	for method, request := range map[string]any{
		pb.KV_Compact_FullMethodName:        &pb.CompactionRequest{},
		pb.Maintenance_Alarm_FullMethodName: &pb.AlarmRequest{Action: pb.AlarmRequest_ACTIVATE},
	} {
		f := newFixture(t)
		ann := f.enable(t)
		expect(t, "granting", f.apply(f.command(policy.Root, commandpb.Kind_KIND_USER_GRANT_ROLE, &pb.AuthUserGrantRoleRequest{User: "ann", Role: policy.Root})), nil)
		expect(t, "as root", f.PermitRoot(ann), nil)
		f.Log = cutOffLog{heal: func() error {
			return f.apply(f.command(policy.Root, commandpb.Kind_KIND_USER_REVOKE_ROLE, &pb.AuthUserRevokeRoleRequest{Name: "ann", Role: policy.Root}))
		}}
		expect(t, method, f.Screen(ann, method, request), rpctypes.ErrGRPCPermissionDenied)
	}
}

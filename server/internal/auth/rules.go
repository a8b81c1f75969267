package auth

import (
	"cmp"
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/quorate-db/quorate/proto/statuspb"
	"github.com/quorate-db/quorate/proto/v3electionpb"
	"github.com/quorate-db/quorate/proto/v3lockpb"
)

// rule says who gets as far as a method's handler.
type rule int

const (
	onlyRoot rule = iota
	// onlyRootWithQuorum is for a call that waits for a quorum anyway. Judged before there is
	// one, it would be carried out under a policy that may have changed long ago.
	onlyRootWithQuorum
	anyUser
	// anyUserAtOnce does not first catch up: the handler does, or must answer even if the member cannot.
	anyUserAtOnce
	// byRequest leaves the check to the handler and the applier, since it depends on the request.
	byRequest
	everybody
)

// rules names each method. One that is missing is for root only.
var rules = map[string]rule{
	pb.KV_Range_FullMethodName:       byRequest,
	pb.KV_RangeStream_FullMethodName: byRequest,
	pb.KV_Put_FullMethodName:         byRequest,
	pb.KV_DeleteRange_FullMethodName: byRequest,
	pb.KV_Txn_FullMethodName:         byRequest,
	pb.KV_Compact_FullMethodName:     onlyRootWithQuorum,
	pb.Watch_Watch_FullMethodName:    byRequest,

	pb.Lease_LeaseGrant_FullMethodName:      anyUserAtOnce,
	pb.Lease_LeaseRevoke_FullMethodName:     anyUserAtOnce,
	pb.Lease_LeaseTimeToLive_FullMethodName: anyUserAtOnce,
	pb.Lease_LeaseLeases_FullMethodName:     anyUserAtOnce,
	pb.Lease_LeaseKeepAlive_FullMethodName:  byRequest,

	v3lockpb.Lock_Lock_FullMethodName:             byRequest,
	v3lockpb.Lock_Unlock_FullMethodName:           byRequest,
	v3electionpb.Election_Campaign_FullMethodName: byRequest,
	v3electionpb.Election_Proclaim_FullMethodName: byRequest,
	v3electionpb.Election_Leader_FullMethodName:   byRequest,
	v3electionpb.Election_Observe_FullMethodName:  byRequest,
	v3electionpb.Election_Resign_FullMethodName:   byRequest,

	pb.Cluster_MemberList_FullMethodName:    anyUser,
	pb.Cluster_MemberAdd_FullMethodName:     onlyRoot,
	pb.Cluster_MemberRemove_FullMethodName:  onlyRoot,
	pb.Cluster_MemberUpdate_FullMethodName:  onlyRoot,
	pb.Cluster_MemberPromote_FullMethodName: onlyRoot,

	pb.Maintenance_Status_FullMethodName:     anyUserAtOnce,
	pb.Maintenance_Alarm_FullMethodName:      onlyRootWithQuorum, // but see ruleFor
	pb.Maintenance_Defragment_FullMethodName: onlyRoot,
	pb.Maintenance_Hash_FullMethodName:       onlyRoot,
	pb.Maintenance_HashKV_FullMethodName:     onlyRoot,
	pb.Maintenance_Snapshot_FullMethodName:   onlyRoot,
	pb.Maintenance_MoveLeader_FullMethodName: onlyRoot,
	pb.Maintenance_Downgrade_FullMethodName:  onlyRoot,
	statuspb.Status_Describe_FullMethodName:  anyUserAtOnce,

	pb.Auth_Authenticate_FullMethodName:         everybody,
	pb.Auth_AuthStatus_FullMethodName:           byRequest,
	pb.Auth_AuthEnable_FullMethodName:           byRequest,
	pb.Auth_AuthDisable_FullMethodName:          byRequest,
	pb.Auth_UserAdd_FullMethodName:              byRequest,
	pb.Auth_UserGet_FullMethodName:              byRequest,
	pb.Auth_UserList_FullMethodName:             byRequest,
	pb.Auth_UserDelete_FullMethodName:           byRequest,
	pb.Auth_UserChangePassword_FullMethodName:   byRequest,
	pb.Auth_UserGrantRole_FullMethodName:        byRequest,
	pb.Auth_UserRevokeRole_FullMethodName:       byRequest,
	pb.Auth_RoleAdd_FullMethodName:              byRequest,
	pb.Auth_RoleGet_FullMethodName:              byRequest,
	pb.Auth_RoleList_FullMethodName:             byRequest,
	pb.Auth_RoleDelete_FullMethodName:           byRequest,
	pb.Auth_RoleGrantPermission_FullMethodName:  byRequest,
	pb.Auth_RoleRevokePermission_FullMethodName: byRequest,

	healthpb.Health_Check_FullMethodName: everybody,
	healthpb.Health_List_FullMethodName:  everybody,
	healthpb.Health_Watch_FullMethodName: everybody,
}

func ruleFor(method string, request any) rule {
	if alarm, is := request.(*pb.AlarmRequest); is && alarm.Action == pb.AlarmRequest_GET {
		return anyUser
	}
	return rules[method]
}

// PermitRoot refuses all but root. It is for a call that has passed the barrier.
func (g *Guard) PermitRoot(ctx context.Context) error {
	rights, err := g.rights(ctx)
	return cmp.Or(err, rights.Root())
}

// Screen judges a call by its method. The request of a stream is nil.
func (g *Guard) Screen(ctx context.Context, method string, request any) error {
	rule := ruleFor(method, request)
	if rule == byRequest || rule == everybody {
		return nil
	}
	if rule == onlyRootWithQuorum {
		if err := g.Barrier(ctx); err != nil {
			return err
		}
		return g.PermitRoot(ctx)
	}
	catchUp := g.catchUp
	if rule == anyUserAtOnce || !g.State.Enabled() {
		catchUp = g.catchUpBriefly
	}
	// Nothing checks root's methods later, so this member must also learn that auth was turned on.
	if rule == onlyRoot || rule == anyUser && g.State.Enabled() {
		if err := catchUp(ctx); err != nil {
			return err
		}
	}
	rights, err := g.recognise(ctx, catchUp)
	if rule == onlyRoot {
		return cmp.Or(err, rights.Root())
	}
	return cmp.Or(err, rights.Known())
}

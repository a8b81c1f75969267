package takeover

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// Users have one of the passwords, and root always has the first.
var (
	scribePasswords = []string{"first", "second"}
	scribeUsers     = []string{"root", "alice", "bob"}
	scribeRoles     = []string{"reader", "writer"}
)

// A scribe sends random requests to one member, of which many are refused only when they are applied.
type scribe struct {
	*rand.Rand
	t      *testing.T
	conn   *grpc.ClientConn
	tokens map[string]string
	// outcomes counts the answers by their message, which is empty for a success.
	outcomes map[string]int
	revision int64
	// anyReads lets a transaction be refused for its own ranges alone. Up to 3.6 the other members
	// apply it all the same, and so does a replay, so only a copy of the same folder is an oracle then.
	anyReads bool
}

func newScribe(t *testing.T, m *cluster.Member) *scribe {
	return &scribe{Rand: rand.New(rand.NewPCG(harness.Seed(t), 0)), t: t, conn: m.Conn, tokens: map[string]string{}, outcomes: map[string]int{}}
}

func oneOf[T any](s *scribe, choices ...T) T { return choices[s.IntN(len(choices))] }

func withToken(ctx context.Context, token string) context.Context {
	if token == "" {
		return ctx
	}
	return metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, token)
}

// logIn returns no token if Auth is off, or if neither password is right.
func logIn(ctx context.Context, conn *grpc.ClientConn, user string) (token, password string) {
	for _, password := range scribePasswords {
		if r, err := pb.NewAuthClient(conn).Authenticate(ctx, &pb.AuthenticateRequest{Name: user, Password: password}); err == nil {
			return r.Token, password
		}
	}
	return "", ""
}

// as returns the context of a user's call. A token that is not fresh may be of an older auth revision.
func (s *scribe) as(ctx context.Context, user string, fresh bool) context.Context {
	if fresh {
		token, _ := logIn(ctx, s.conn, user)
		s.tokens[user] = cmp.Or(token, s.tokens[user])
	}
	return withToken(ctx, s.tokens[user])
}

func (s *scribe) note(response interface{ GetHeader() *pb.ResponseHeader }, err error) {
	s.outcomes[status.Convert(err).Message()]++
	s.revision = max(s.revision, response.GetHeader().GetRevision())
}

// enableAuth gives alice and bob the keys from a to d, and turns Auth on.
func (s *scribe) enableAuth() {
	ctx, auth := harness.Context(s.t), pb.NewAuthClient(s.conn)
	s.note(auth.RoleAdd(ctx, &pb.AuthRoleAddRequest{Name: "writer"}))
	s.note(auth.RoleGrantPermission(ctx, &pb.AuthRoleGrantPermissionRequest{Name: "writer", Perm: &authpb.Permission{PermType: authpb.Permission_READWRITE, Key: []byte("a"), RangeEnd: []byte("d")}}))
	s.note(auth.RoleGrantPermission(ctx, &pb.AuthRoleGrantPermissionRequest{Name: "writer", Perm: &authpb.Permission{PermType: authpb.Permission_WRITE, Key: []byte("d")}}))
	for _, user := range scribeUsers {
		s.note(auth.UserAdd(ctx, &pb.AuthUserAddRequest{Name: user, Password: scribePasswords[0]}))
		s.note(auth.UserGrantRole(ctx, &pb.AuthUserGrantRoleRequest{User: user, Role: "writer"}))
	}
	s.note(auth.UserGrantRole(ctx, &pb.AuthUserGrantRoleRequest{User: "root", Role: "root"}))
	s.note(auth.AuthEnable(ctx, &pb.AuthEnableRequest{}))
}

// write sends requests one after another, and leaves no alarm CORRUPT behind.
func (s *scribe) write(requests int) {
	ctx := harness.Context(s.t)
	for range requests {
		switch n := s.IntN(100); {
		case n < 76:
			s.writeKeys(s.as(ctx, oneOf(s, "root", "alice", "alice", "bob"), s.IntN(3) > 0))
		case n < 86:
			s.changeUsers(s.as(ctx, oneOf(s, "root", "root", "root", "alice"), true))
		case n < 88:
			s.note(pb.NewKVClient(s.conn).Compact(s.as(ctx, "root", true), &pb.CompactionRequest{Revision: max(2, s.revision-1-s.Int64N(40))}))
		case n < 90:
			s.alarm(ctx, pb.AlarmRequest_ACTIVATE, oneOf(s, pb.AlarmType_NOSPACE, pb.AlarmType_NOSPACE, pb.AlarmType_CORRUPT))
		default:
			s.alarm(ctx, pb.AlarmRequest_DEACTIVATE, pb.AlarmType_NOSPACE)
			if s.IntN(4) > 0 {
				s.alarm(ctx, pb.AlarmRequest_DEACTIVATE, pb.AlarmType_CORRUPT)
			}
		}
	}
	s.alarm(ctx, pb.AlarmRequest_DEACTIVATE, pb.AlarmType_CORRUPT)
}

// settle leaves running members of etcd nothing to replay, if their release may judge an entry otherwise
// the second time. Up to 3.5 a start changes which alarms are enforced, and 3.4 applies all again
// that follows the last change of keys or users.
func (s *scribe) settle(release string, members ...*cluster.Member) {
	if release > programs.Etcd35.Name {
		return
	}
	harness.Eventually(s.t, "a role is added", func(ctx context.Context) error {
		_, err := pb.NewAuthClient(s.conn).RoleAdd(s.as(ctx, "root", true), &pb.AuthRoleAddRequest{Name: fmt.Sprint("settled ", s.Uint64())})
		return err
	})
	for _, m := range members {
		headerOf(s.t, m) // It has applied that once it answers.
		harness.Eventually(s.t, m.Name+" commits its database to hash it", func(ctx context.Context) error {
			_, err := pb.NewMaintenanceClient(m.Conn).Hash(s.as(ctx, "root", true), &pb.HashRequest{})
			return err
		})
	}
}

// alarm names a member that does not exist, which has the same effect on writes.
func (s *scribe) alarm(ctx context.Context, action pb.AlarmRequest_AlarmAction, kind pb.AlarmType) {
	harness.Eventually(s.t, "the alarm is set", func(context.Context) error {
		_, err := pb.NewMaintenanceClient(s.conn).Alarm(s.as(ctx, "root", true), &pb.AlarmRequest{Action: action, MemberID: 7, Alarm: kind})
		return err
	})
}

// outliveLease returns once etcd itself has revoked a lease with a key.
func (s *scribe) outliveLease() {
	ctx := s.as(harness.Context(s.t), "root", true)
	s.alarm(harness.Context(s.t), pb.AlarmRequest_DEACTIVATE, pb.AlarmType_NOSPACE)
	leases := pb.NewLeaseClient(s.conn)
	id := harness.Must(leases.LeaseGrant(ctx, &pb.LeaseGrantRequest{TTL: 1}))(s.t).ID
	s.note(pb.NewKVClient(s.conn).Put(ctx, &pb.PutRequest{Key: []byte("short-lived"), Lease: id}))
	harness.Eventually(s.t, "the lease has expired", func(context.Context) error {
		if r, err := leases.LeaseTimeToLive(ctx, &pb.LeaseTimeToLiveRequest{ID: id}); err != nil || r.GrantedTTL != 0 {
			return fmt.Errorf("got %v, %w", r, err)
		}
		return nil
	})
}

func (s *scribe) key() []byte { return []byte(oneOf(s, "a", "a1", "b", "b1", "c", "d", "e", "f")) }

// keys gives no inverted range. Whether etcd permits one depends on the shape of a tree in its memory.
func (s *scribe) keys() (key, rangeEnd []byte) {
	key = s.key()
	if end := oneOf(s, "", "", "", "b2", "d", "\x00"); end == "\x00" || end > string(key) {
		rangeEnd = []byte(end)
	}
	return key, rangeEnd
}

func (s *scribe) lease() int64 { return 1 + s.Int64N(4) }

func (s *scribe) put() *pb.PutRequest {
	return &pb.PutRequest{Key: s.key(), Value: fmt.Append(nil, s.IntN(4)), Lease: oneOf(s, 0, 0, s.lease()), PrevKv: s.IntN(4) == 0}
}

func (s *scribe) deletion() *pb.DeleteRangeRequest {
	key, rangeEnd := s.keys()
	return &pb.DeleteRangeRequest{Key: key, RangeEnd: rangeEnd, PrevKv: s.IntN(4) == 0}
}

func (s *scribe) txn(depth int) *pb.TxnRequest {
	compare := &pb.Compare{Key: s.key(), Result: oneOf(s, pb.Compare_EQUAL, pb.Compare_GREATER), Target: pb.Compare_VERSION, TargetUnion: &pb.Compare_Version{Version: s.Int64N(2)}}
	if s.IntN(2) == 0 {
		compare.Target, compare.TargetUnion = pb.Compare_VALUE, &pb.Compare_Value{Value: []byte("1")}
	}
	txn := &pb.TxnRequest{Compare: []*pb.Compare{compare}[:s.IntN(2)], Success: s.branch(depth, 1+s.IntN(2)), Failure: s.branch(depth, s.IntN(2))}
	for _, op := range slices.Concat(txn.Success, txn.Failure) {
		if read := op.GetRequestRange(); read != nil && depth == 0 && !s.anyReads {
			// The comparison needs the same permission, and every member checks that.
			txn.Compare, read.Key, read.Revision = []*pb.Compare{compare}, compare.Key, 0
		}
	}
	return txn
}

func (s *scribe) branch(depth, length int) (ops []*pb.RequestOp) {
	for range length {
		op := &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: s.put()}}
		switch n := s.IntN(8); {
		case n == 0:
			op.Request = &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: s.deletion()}
		case n == 1:
			op.Request = &pb.RequestOp_RequestRange{RequestRange: &pb.RangeRequest{Key: s.key(), Revision: oneOf(s, 0, 1, s.revision+9)}}
		case n < 4 && depth == 0:
			op.Request = &pb.RequestOp_RequestTxn{RequestTxn: s.txn(depth + 1)}
		}
		ops = append(ops, op)
	}
	return ops
}

func (s *scribe) writeKeys(ctx context.Context) {
	kv, leases := pb.NewKVClient(s.conn), pb.NewLeaseClient(s.conn)
	switch n := s.IntN(20); {
	case n < 6:
		s.note(kv.Put(ctx, s.put()))
	case n < 7:
		s.note(kv.Put(ctx, &pb.PutRequest{Key: s.key(), IgnoreValue: s.IntN(2) == 0, IgnoreLease: true}))
	case n < 9:
		s.note(kv.DeleteRange(ctx, s.deletion()))
	case n < 17:
		s.note(kv.Txn(ctx, s.txn(0)))
	case n < 19:
		s.note(leases.LeaseGrant(ctx, &pb.LeaseGrantRequest{ID: s.lease(), TTL: int64(time.Hour/time.Second) + s.Int64N(100)}))
	default:
		s.note(leases.LeaseRevoke(ctx, &pb.LeaseRevokeRequest{ID: s.lease()}))
	}
}

func (s *scribe) changeUsers(ctx context.Context) {
	auth, user, role := pb.NewAuthClient(s.conn), oneOf(s, scribeUsers[1:]...), oneOf(s, scribeRoles...)
	key, rangeEnd := s.keys()
	switch s.IntN(17) {
	case 0, 1:
		s.note(auth.UserAdd(ctx, &pb.AuthUserAddRequest{Name: user, Password: oneOf(s, scribePasswords...)}))
	case 2:
		s.note(auth.UserDelete(ctx, &pb.AuthUserDeleteRequest{Name: "bob"}))
	case 3:
		s.note(auth.UserChangePassword(ctx, &pb.AuthUserChangePasswordRequest{Name: user, Password: oneOf(s, scribePasswords...)}))
	case 4, 5:
		s.note(auth.UserGrantRole(ctx, &pb.AuthUserGrantRoleRequest{User: user, Role: role}))
	case 6:
		s.note(auth.UserRevokeRole(ctx, &pb.AuthUserRevokeRoleRequest{Name: "bob", Role: role}))
	case 7:
		s.note(auth.RoleAdd(ctx, &pb.AuthRoleAddRequest{Name: role}))
	case 8:
		s.note(auth.RoleDelete(ctx, &pb.AuthRoleDeleteRequest{Role: "reader"}))
	case 9, 10, 11:
		kind := oneOf(s, authpb.Permission_READ, authpb.Permission_WRITE, authpb.Permission_READWRITE)
		s.note(auth.RoleGrantPermission(ctx, &pb.AuthRoleGrantPermissionRequest{Name: role, Perm: &authpb.Permission{PermType: kind, Key: key, RangeEnd: rangeEnd}}))
	case 12:
		s.note(auth.RoleRevokePermission(ctx, &pb.AuthRoleRevokePermissionRequest{Role: role, Key: key, RangeEnd: rangeEnd}))
	case 13: // Only 3.4 takes this.
		s.note(auth.RoleAdd(ctx, &pb.AuthRoleAddRequest{Name: "unused"}))
		s.note(auth.RoleGrantPermission(ctx, &pb.AuthRoleGrantPermissionRequest{Name: "unused", Perm: &authpb.Permission{Key: key, RangeEnd: []byte("A")}}))
	case 14:
		s.note(auth.AuthDisable(ctx, &pb.AuthDisableRequest{}))
		s.writeKeys(harness.Context(s.t))
		fallthrough
	default:
		s.note(auth.AuthEnable(harness.Context(s.t), &pb.AuthEnableRequest{}))
	}
}

package differential

import (
	"context"
	"strings"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// CompareAuth is Compare for Auth requests, mixed with KV, Lease and Watch requests from users
// whose rights and tokens come and go.
func CompareAuth(ctx context.Context, oracle, subject Server, seed uint64, steps int) (Outcomes, error) {
	return compare(ctx, oracle, subject, &authGenerator{Generator: NewGenerator(seed), grants: map[string]int{}}, steps)
}

const (
	root = "root"
	// maxGrants is how many permissions a role may get. With more, etcd's sort would leave ties in no defined order.
	maxGrants = 12
)

type authGenerator struct {
	*Generator
	queue  []Step
	grants map[string]int // by role, since it was last deleted for having too many
}

func authClient(s *Side) pb.AuthClient { return s.auth }

func (g *authGenerator) user() string {
	return pick(g.Generator, "ann", "ann", "ann", "bob", "bob", "é", root, "")
}
func (g *authGenerator) role() string {
	return pick(g.Generator, "x", "x", "x", "y", "y", "z", root, "")
}

func (g *authGenerator) password() string {
	if g.percent(85) {
		return "secret"
	}
	return pick(g.Generator, "", "other", strings.Repeat("p", 72), strings.Repeat("p", 73))
}

// Next returns the next step.
func (g *authGenerator) Next() Step {
	if len(g.queue) == 0 {
		g.queue = g.episode()
	}
	step := g.queue[0]
	g.queue = g.queue[1:]
	return step
}

func (g *authGenerator) episode() []Step {
	for role, n := range g.grants { // An episode adds to one role at most, so the order does not matter.
		if n == maxGrants {
			delete(g.grants, role)
			return []Step{login(root, "secret"), as(root, unary("RoleDelete", authClient, pb.AuthClient.RoleDelete, &pb.AuthRoleDeleteRequest{Role: role}))}
		}
	}
	switch n := g.rand.IntN(100); {
	case n < 3: // Auth is on most of the time, whatever has happened to root meanwhile.
		return []Step{
			as(root, unary("UserAdd", authClient, pb.AuthClient.UserAdd, &pb.AuthUserAddRequest{Name: root, Password: "secret"})),
			as(root, unary("UserGrantRole", authClient, pb.AuthClient.UserGrantRole, &pb.AuthUserGrantRoleRequest{User: root, Role: root})),
			as(root, unary("AuthEnable", authClient, pb.AuthClient.AuthEnable, &pb.AuthEnableRequest{})),
		}
	case n < 30:
		return []Step{login(root, "secret"), as(root, g.manageStep())}
	}
	user := g.user()
	var steps []Step
	if g.percent(70) {
		steps = append(steps, as(g.user(), login(user, g.password())))
	}
	for range 4 {
		steps = append(steps, as(user, forwards(g.useStep())))
	}
	return append(steps, as(user, pick(g.Generator, g.manageStep, g.inspectStep, g.inspectStep)()))
}

// as sends a step with the last token that a user got, if any.
func as(user string, step Step) Step {
	call := step.Call
	step.Call = func(ctx context.Context, s *Side) (proto.Message, error) {
		if token, has := s.tokens[user]; has {
			ctx = metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, token)
		}
		return call(ctx, s)
	}
	return step
}

func login(user, password string) Step {
	r := &pb.AuthenticateRequest{Name: user, Password: password}
	return Step{"Authenticate", r, func(ctx context.Context, s *Side) (proto.Message, error) {
		resp, err := s.auth.Authenticate(ctx, r)
		if resp.GetToken() != "" {
			s.tokens[user], resp.Token = resp.Token, "a token"
		}
		return resp, err
	}}
}

func (g *authGenerator) useStep() Step {
	return pick(g.Generator, g.rangeStep, g.rangeStep, g.rangeStreamStep, g.putStep, g.putStep, g.putStep, g.deleteStep, g.txnStep, g.txnStep,
		g.grantStep, g.revokeStep, g.keepAliveStep, g.timeToLiveStep, g.leasesStep, g.watchStep)()
}

// forwards makes each backward range of a step an empty one. Whether etcd permits a backward
// range, which has no keys either, depends on the shape of its tree of permissions.
func forwards(step Step) Step {
	walk(step.Request, func(m proto.Message) {
		r, is := m.(interface {
			GetKey() []byte
			GetRangeEnd() []byte
		})
		if is && string(r.GetRangeEnd()) > "\x00" && string(r.GetRangeEnd()) < string(r.GetKey()) {
			m.ProtoReflect().Set(m.ProtoReflect().Descriptor().Fields().ByName("range_end"), protoreflect.ValueOfBytes(r.GetKey()))
		}
	})
	return step
}

// watchStep compares only whether a watch is taken.
func (g *authGenerator) watchStep() Step {
	r := &pb.WatchCreateRequest{StartRevision: rarely[int64](g.Generator, 5, -1)}
	r.Key, r.RangeEnd = g.span(50)
	return Step{"Watch", r, func(ctx context.Context, s *Side) (proto.Message, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := s.watch.Watch(ctx)
		if err != nil {
			return nil, err
		}
		_ = stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}) // Recv gives the cause of a failure
		return stream.Recv()
	}}
}

func (g *authGenerator) inspectStep() Step {
	return pick(g.Generator,
		unary("AuthStatus", authClient, pb.AuthClient.AuthStatus, &pb.AuthStatusRequest{}),
		unary("UserGet", authClient, pb.AuthClient.UserGet, &pb.AuthUserGetRequest{Name: g.user()}),
		unary("UserList", authClient, pb.AuthClient.UserList, &pb.AuthUserListRequest{}),
		unary("RoleGet", authClient, pb.AuthClient.RoleGet, &pb.AuthRoleGetRequest{Role: g.role()}),
		unary("RoleList", authClient, pb.AuthClient.RoleList, &pb.AuthRoleListRequest{}))
}

func (g *authGenerator) manageStep() Step {
	user, role := g.user(), g.role()
	key, end := g.span(40)
	// Root keeps a password that the generator knows.
	add := &pb.AuthUserAddRequest{Name: user, Password: "secret"}
	change := &pb.AuthUserChangePasswordRequest{Name: user, Password: "secret"}
	if user != root {
		add.Password, add.Options = g.password(), rarely(g.Generator, 20, &authpb.UserAddOptions{}, &authpb.UserAddOptions{NoPassword: true})
		change.Password, change.HashedPassword = g.password(), pick(g.Generator, "", "not base64", "aGFzaA==")
	}
	switch n := g.rand.IntN(100); {
	case n < 10:
		return unary("UserAdd", authClient, pb.AuthClient.UserAdd, add)
	case n < 20:
		return unary("RoleAdd", authClient, pb.AuthClient.RoleAdd, &pb.AuthRoleAddRequest{Name: role})
	case n < 35:
		return unary("UserGrantRole", authClient, pb.AuthClient.UserGrantRole, &pb.AuthUserGrantRoleRequest{User: user, Role: role})
	case n < 55:
		g.grants[role]++
		perm := rarely(g.Generator, 95, &authpb.Permission{PermType: authpb.Permission_Type(g.enum(3)), Key: key, RangeEnd: end})
		return unary("RoleGrantPermission", authClient, pb.AuthClient.RoleGrantPermission, &pb.AuthRoleGrantPermissionRequest{Name: role, Perm: perm})
	case n < 67:
		return unary("RoleRevokePermission", authClient, pb.AuthClient.RoleRevokePermission, &pb.AuthRoleRevokePermissionRequest{Role: role, Key: key, RangeEnd: end})
	case n < 75:
		return unary("UserRevokeRole", authClient, pb.AuthClient.UserRevokeRole, &pb.AuthUserRevokeRoleRequest{Name: user, Role: role})
	case n < 80:
		return unary("UserChangePassword", authClient, pb.AuthClient.UserChangePassword, change)
	case n < 83:
		return unary("UserDelete", authClient, pb.AuthClient.UserDelete, &pb.AuthUserDeleteRequest{Name: user})
	case n < 86:
		return unary("RoleDelete", authClient, pb.AuthClient.RoleDelete, &pb.AuthRoleDeleteRequest{Role: role})
	case n < 88:
		return unary("AuthDisable", authClient, pb.AuthClient.AuthDisable, &pb.AuthDisableRequest{})
	case n < 90:
		return unary("AuthEnable", authClient, pb.AuthClient.AuthEnable, &pb.AuthEnableRequest{})
	}
	return g.inspectStep()
}

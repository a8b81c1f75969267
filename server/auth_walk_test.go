package server_test

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"
)

// The outcomes of a call: the empty one, or a part of the error.
const (
	served    = ""
	nameless  = "etcdserver: user name is empty"
	denied    = "etcdserver: permission denied"
	badToken  = "etcdserver: invalid auth token"
	noSuchOne = "etcdserver: member not found"
)

// outcomes are those of nobody, of the user "limited", and of root.
type outcomes [3]string

var (
	forAll   = outcomes{served, served, served}
	forUsers = outcomes{nameless, served, served}
	forRoot  = rootGets(served)
)

func rootGets(outcome string) outcomes { return outcomes{nameless, denied, outcome} }

// walk is made in order. The user "limited" has all of own/, may read r and write w. Lease 1
// has the key own/leased, and lease 2 the key other.
var walk = []struct {
	method, request string
	want            outcomes
}{
	{"KV/Range", `key: "own/a" range_end: "own/b"`, forUsers},
	{"KV/Range", `key: "own/a" range_end: "own1"`, forRoot},
	{"KV/Range", `key: "own/a" range_end: "\0" count_only: true`, forRoot},
	{"KV/Range", `key: "w" serializable: true`, forRoot},
	{"KV/RangeStream", `key: "r"`, forUsers},
	{"KV/RangeStream", `key: "other"`, forRoot},
	{"KV/Put", `key: "w"`, forUsers},
	{"KV/Put", `key: "r"`, forRoot},
	{"KV/Put", `key: "w" prev_kv: true`, forRoot},
	{"KV/Put", `key: "own/a" lease: 1`, forUsers},
	{"KV/Put", `key: "own/b" lease: 2`, forRoot},
	{"KV/DeleteRange", `key: "w"`, forUsers},
	{"KV/DeleteRange", `key: "w" prev_kv: true`, forRoot},
	{"KV/DeleteRange", `key: "w" range_end: "x"`, forRoot},
	{"KV/Txn", `compare {key: "r"} success {request_put {key: "w"}}`, forUsers},
	{"KV/Txn", `compare {key: "w"}`, forRoot},
	{"KV/Txn", `failure {request_txn {failure {request_range {key: "other"}}}}`, forRoot},
	{"KV/Txn", `success {request_txn {success {request_put {key: "own/c" lease: 2}}}}`, forRoot},
	{"KV/Compact", `revision: 1`, forRoot},
	{"Watch/Watch", `create_request {key: "r"}`, forUsers},
	{"Watch/Watch", `create_request {key: "own/" range_end: "\0"}`, forRoot},
	{"Watch/Watch", `create_request {}`, forRoot},

	{"Lease/LeaseGrant", `TTL: 600`, forUsers},
	{"Lease/LeaseKeepAlive", `ID: 1`, forUsers},
	{"Lease/LeaseKeepAlive", `ID: 2`, forRoot},
	{"Lease/LeaseTimeToLive", `ID: 1 keys: true`, forUsers},
	{"Lease/LeaseTimeToLive", `ID: 2`, forUsers},
	{"Lease/LeaseTimeToLive", `ID: 2 keys: true`, forRoot},
	{"Lease/LeaseLeases", ``, forRoot},

	{"Lock/Lock", `name: "own/l" lease: 1`, forUsers},
	{"Lock/Lock", `name: "other/l"`, forRoot},
	{"Lock/Unlock", `key: "own/l/1"`, forUsers},
	{"Lock/Unlock", `key: "other/l/1"`, forRoot},
	{"Election/Campaign", `name: "own/e" lease: 1`, forUsers},
	{"Election/Campaign", `name: "other/e" lease: 2`, forRoot},
	{"Election/Leader", `name: "own/e"`, forUsers},
	{"Election/Leader", `name: "other/e"`, forRoot},
	{"Election/Observe", `name: "own/e"`, forUsers},
	{"Election/Observe", `name: "other/e"`, forRoot},
	{"Election/Proclaim", `leader {name: "other/e" key: "other/e/2" rev: 1}`, rootGets("election: not leader")},
	{"Election/Resign", `leader {name: "own/e" key: "own/e/1" rev: 1}`, forUsers},
	{"Election/Resign", `leader {name: "other/e" key: "other/e/2" rev: 1}`, forRoot},

	{"Lease/LeaseRevoke", `ID: 2`, forRoot},
	{"Lease/LeaseLeases", ``, forRoot}, // Root's lock is left.
	{"Lease/LeaseRevoke", `ID: 1`, outcomes{nameless, served, "lease not found"}},

	{"Cluster/MemberList", ``, forUsers},
	{"Cluster/MemberAdd", `peerURLs: "nowhere"`, rootGets("URLs are invalid")},
	{"Cluster/MemberRemove", `ID: 1`, rootGets(noSuchOne)},
	{"Cluster/MemberUpdate", `ID: 1 peerURLs: "http://127.0.0.1:1"`, rootGets(noSuchOne)},
	{"Cluster/MemberPromote", `ID: 1`, rootGets(noSuchOne)},
	{"Maintenance/Status", ``, forUsers},
	{"Maintenance/Alarm", `action: GET`, forUsers},
	{"Maintenance/Alarm", `action: DEACTIVATE alarm: NOSPACE`, forRoot},
	{"Maintenance/Defragment", ``, forRoot},
	{"Maintenance/Hash", ``, forRoot},
	{"Maintenance/HashKV", ``, forRoot},
	{"Maintenance/Snapshot", ``, forRoot},
	{"Maintenance/MoveLeader", `targetID: 1`, rootGets("etcdserver: ")},
	{"Maintenance/Downgrade", `version: "x"`, rootGets("version")},
	{"Status/Describe", ``, forUsers},
	{"Health/Check", ``, forAll},
	{"Health/List", ``, forAll},
	{"Health/Watch", ``, forAll},

	{"Auth/Authenticate", `name: "limited" password: "limited"`, forAll},
	{"Auth/AuthStatus", ``, forAll},
	{"Auth/AuthEnable", ``, forRoot},
	{"Auth/UserAdd", `name: "u" password: "u"`, forRoot},
	{"Auth/UserAdd", `name: "v" options {no_password: true}`, forRoot},
	{"Auth/UserGet", `name: "limited"`, forUsers},
	{"Auth/UserGet", `name: "u"`, forRoot},
	{"Auth/UserList", ``, forRoot},
	{"Auth/RoleAdd", `name: "u"`, forRoot},
	{"Auth/RoleGet", `role: "limited"`, forUsers},
	{"Auth/RoleGet", `role: "u"`, forRoot},
	{"Auth/RoleList", ``, forRoot},
	{"Auth/RoleGrantPermission", `name: "u" perm {key: "u"}`, forRoot},
	{"Auth/RoleRevokePermission", `role: "u" key: "u"`, forRoot},
	{"Auth/UserGrantRole", `user: "limited" role: "u"`, forRoot},
	{"Auth/UserRevokeRole", `name: "limited" role: "u"`, forRoot},
	{"Auth/RoleDelete", `role: "u"`, forRoot},
	{"Auth/UserChangePassword", `name: "u" password: "new"`, forRoot},
	{"Auth/UserDelete", `name: "u"`, forRoot},
	{"Auth/AuthDisable", ``, forRoot},
}

func TestEveryMethodAsNobodyAsALimitedUserAndAsRoot(t *testing.T) {
	t.Parallel()
	n := startAll(t, newCluster(t, 1, cheapHashes))[0]
	n.do(t.Context(), t, "Lease/LeaseGrant", `ID: 1 TTL: 600`, `ID: 2 TTL: 600`)
	n.do(t.Context(), t, "KV/Put", `key: "own/leased" lease: 1`, `key: "other" lease: 2`)
	n.enableAuth(t)
	callers := []context.Context{t.Context(), n.login(t, "limited"), n.login(t, "root")}

	missing := n.Methods()
	for _, step := range walk {
		missing = slices.DeleteFunc(missing, func(name string) bool { return strings.HasSuffix(name, "."+step.method) })
		if open := strings.HasPrefix(step.method, "Health/") || step.method == "Auth/Authenticate"; !open {
			n.expect(withToken(t.Context(), "forged"), t, step.method, step.request, badToken)
		}
		for who, ctx := range callers {
			n.expect(ctx, t, step.method, step.request, step.want[who])
		}
	}
	if len(missing) > 0 {
		t.Errorf("the walk leaves out %v", missing)
	}
}

// call sends one request, in protobuf's text form, and waits for the first answer.
// The refusal of a watch counts as an error.
func (n *node) call(ctx context.Context, method, request string) error {
	all := n.Methods()
	name := all[slices.IndexFunc(all, func(name string) bool { return strings.HasSuffix(name, "."+method) })]
	descriptor := must(protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(strings.ReplaceAll(name[1:], "/", "."))))
	types := descriptor.(protoreflect.MethodDescriptor)
	in, out := dynamicpb.NewMessage(types.Input()), proto.Message(dynamicpb.NewMessage(types.Output()))
	if err := prototext.Unmarshal([]byte(request), in); err != nil {
		panic(err)
	}
	watch := &pb.WatchResponse{}
	if method == "Watch/Watch" {
		out = watch
	}

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	stream, err := n.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true, ClientStreams: types.IsStreamingClient()}, name)
	if err != nil {
		return err
	}
	if err := stream.SendMsg(in); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if err := stream.RecvMsg(out); err != nil || !watch.Canceled {
		return err
	}
	return errors.New(watch.CancelReason)
}

func (n *node) expect(ctx context.Context, t *testing.T, method, request, want string) {
	t.Helper()
	got := status.Convert(n.call(ctx, method, request)).Message()
	refused := func(outcome string) bool { return strings.Contains(outcome, denied) }
	if !strings.Contains(got, want) || (got == served) != (want == served) || refused(got) != refused(want) {
		t.Errorf("%s {%s}: got %q, want %q", method, request, got, want)
	}
}

func (n *node) do(ctx context.Context, t *testing.T, method string, requests ...string) {
	t.Helper()
	for _, request := range requests {
		if err := n.call(ctx, method, request); err != nil {
			t.Fatalf("%s {%s}: %v", method, request, err)
		}
	}
}

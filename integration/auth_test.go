package integration

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/differential"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

const (
	cheapBcrypt      = "--bcrypt-cost=4"
	authPassword     = "correct-horse-battery"
	permissionDenied = "etcdserver: permission denied"
	invalidToken     = "etcdserver: invalid auth token"
)

// turnAuthOn makes root, and ann, who has the key "own" and may only write "drop".
func (s session) turnAuthOn() {
	s.t.Helper()
	harness.Must(s.client.RoleAdd(s.ctx, "ann"))(s.t)
	harness.Must(s.client.RoleGrantPermission(s.ctx, "ann", "own", "", clientv3.PermissionType(clientv3.PermReadWrite)))(s.t)
	harness.Must(s.client.RoleGrantPermission(s.ctx, "ann", "drop", "", clientv3.PermissionType(clientv3.PermWrite)))(s.t)
	for _, name := range []string{"root", "ann"} {
		harness.Must(s.client.UserAdd(s.ctx, name, authPassword))(s.t)
		harness.Must(s.client.UserGrantRole(s.ctx, name, name))(s.t)
	}
	harness.Must(s.client.AuthEnable(s.ctx))(s.t)
}

func (s session) tokenOf(user string) string {
	s.t.Helper()
	return harness.Must(s.client.Authenticate(s.ctx, user, authPassword))(s.t).Token
}

func (s session) bearing(token string) session {
	s.ctx = metadata.AppendToOutgoingContext(s.ctx, rpctypes.TokenFieldNameGRPC, token)
	return s
}

// watchOwn asks for a watch of the key "own", and returns the next response.
func watchOwn(t *testing.T, stream pb.Watch_WatchClient) *pb.WatchResponse {
	t.Helper()
	harness.Check(t, stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: &pb.WatchCreateRequest{Key: []byte("own")}}}))
	return harness.Must(stream.Recv())(t)
}

func TestAuthAnswersEqualEtcds(t *testing.T) {
	t.Parallel()
	secret := filepath.Join(t.TempDir(), "secret")
	harness.Check(t, os.WriteFile(secret, []byte(authPassword), 0o600))
	for name, run := range map[string]struct {
		size        int
		token, ends string
	}{
		"simple tokens at a follower": {3, "simple", invalidToken},
		"JWTs":                        {1, "jwt,sign-method=HS256,ttl=10h,priv-key=" + secret, "etcdserver: revision of auth store is old"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			flags := harness.Flags(cheapBcrypt, "--auth-token-ttl=36000", "--auth-token="+run.token)
			etcd := harness.Start(t, 1, harness.RealEtcd, flags, harness.Flags("--unsafe-no-fsync")).Members[0]
			c := harness.Start(t, run.size, flags)
			subject := c.Members[0]
			if run.size > 1 {
				subject = c.Follower()
			}
			ctx, cancel := context.WithTimeout(t.Context(), harness.Patience*time.Duration(1+*differentialSteps/4000))
			defer cancel()
			outcomes, err := differential.CompareAuth(ctx, differential.Server{Conn: etcd.Conn, Etcd: true},
				differential.Server{Conn: subject.Conn, Etcd: harness.SubjectIsEtcd()}, harness.Seed(t), *differentialSteps)
			harness.Check(t, err)

			ended := 0
			for _, step := range []string{"Put", "Range", "Txn"} {
				ended += outcomes[step+": "+run.ends] + outcomes[step+": etcdserver: user name is empty"]
			}
			if ended == 0 || outcomes["Authenticate: ok"] == 0 || outcomes["RoleGrantPermission: ok"] == 0 || outcomes["Put: ok"] == 0 {
				t.Errorf("the steps reach too little: %v", outcomes)
			}
		})
	}
}

func TestAnExpiredTokenOpensNoWatchButKeepsItsOwn(t *testing.T) {
	t.Parallel()
	m := harness.Start(t, 1, harness.Flags(cheapBcrypt, "--auth-token-ttl=2")).Members[0]
	s := at(t, m)
	s.turnAuthOn()
	var ann session
	var stream pb.Watch_WatchClient
	for stream == nil || watchOwn(t, stream).Canceled { // On a busy machine the token may expire first.
		ann = s.bearing(s.tokenOf("ann"))
		stream = harness.Must(pb.NewWatchClient(m.Conn).Watch(ann.ctx))(t)
	}

	time.Sleep(4500 * time.Millisecond) // Asking whether the token has expired would renew it.
	harness.WantStatus(t, errorOf(ann.kv.Range(ann.ctx, &pb.RangeRequest{Key: []byte("own")})), codes.Unauthenticated, invalidToken)
	if r := watchOwn(t, stream); r.WatchId != -1 || !r.Created || !r.Canceled || r.CancelReason != "rpc error: code = Unauthenticated desc = "+invalidToken {
		t.Errorf("the new watch got %v", r)
	}
	harness.Eventually(t, "a put with a new token", func(context.Context) error {
		return errorOf(s.kv.Put(s.bearing(s.tokenOf("ann")).ctx, &pb.PutRequest{Key: []byte("own"), Value: []byte("v")}))
	})
	equal(t, "the old watch's event", string(harness.Must(stream.Recv())(t).Events[0].Kv.Value), "v")
}

func TestADeniedTxnWritesNothing(t *testing.T) {
	t.Parallel()
	s := at(t, harness.Start(t, 1, harness.Flags(cheapBcrypt)).Members[0])
	s.put("foreign", "kept")
	s.turnAuthOn()
	ann, root := s.bearing(s.tokenOf("ann")), s.bearing(s.tokenOf("root"))
	nest := func(op clientv3.Op) clientv3.Op { return clientv3.OpTxn(nil, []clientv3.Op{op}, nil) }
	for _, op := range []clientv3.Op{
		clientv3.OpPut("foreign", "v"), clientv3.OpGet("foreign"), clientv3.OpDelete("foreign"), clientv3.OpPut("drop", "v", clientv3.WithPrevKV()),
	} {
		for _, op := range []clientv3.Op{op, nest(op), nest(nest(op))} {
			err := errorOf(ann.client.Txn(ann.ctx).Then(clientv3.OpPut("own", "v"), op).Commit())
			equal(t, "the error", errors.Is(err, rpctypes.ErrPermissionDenied), true)
		}
	}
	equal(t, "the keys", root.read("", clientv3.WithPrefix()), "foreign=kept")
	equal(t, "the revision", root.revision(), 2)
	ann.txn(clientv3.OpPut("own", "v"), nest(clientv3.OpPut("drop", "v")))
}

func TestAuthThroughTheGateway(t *testing.T) {
	t.Parallel()
	m := harness.Start(t, 1, harness.Flags(cheapBcrypt)).Members[0]
	s := at(t, m)
	login := func() string {
		return s.post("/v3/auth/authenticate", `{"name":"ann","password":"%s"}`, authPassword)
	}
	equal(t, "a login while auth is off", login(), `400 {"code":9,"message":"etcdserver: authentication is not enabled"}`)
	s.turnAuthOn()
	token := regexp.MustCompile(`"token":"([^"]+)"`).FindStringSubmatch(login())[1]
	for _, c := range []struct {
		header, key string
		want        int
	}{
		{"", "own", http.StatusBadRequest},
		{"forged", "own", http.StatusUnauthorized},
		{token, "foreign", http.StatusForbidden},
		{token, "own", http.StatusOK},
		{"Bearer " + token, "own", http.StatusOK},
	} {
		body := strings.NewReader(inBase64(`{"key":<` + c.key + `>}`))
		request := harness.Must(http.NewRequestWithContext(s.ctx, http.MethodPost, m.ClientURL+"/v3/kv/put", body))(t)
		if c.header != "" {
			request.Header.Set("Authorization", c.header)
		}
		response := harness.Must(http.DefaultClient.Do(request))(t)
		response.Body.Close()
		equal(t, "a put of "+c.key+" with "+c.header, response.StatusCode, c.want)
	}
}

// The follower hears of each change well after the leader has acknowledged it.
func TestAnAcknowledgedChangeHoldsOnALaggingMember(t *testing.T) {
	harness.QuorateOnly(t, "etcd judges serializable reads and watches by what the member has applied")
	t.Parallel()
	c := harness.Start(t, 3, harness.Proxied, harness.Flags(cheapBcrypt, "--election-timeout=2500"))
	leader, follower := c.Leader(), c.Follower()
	s, behind, own := at(t, leader), at(t, follower), []byte("own")
	c.Network.Link(leader, follower).SetDelay(150 * time.Millisecond)

	s.turnAuthOn()
	root, token := s.bearing(s.tokenOf("root")), s.tokenOf("ann")
	ann := behind.bearing(token)
	harness.Must(ann.kv.Put(ann.ctx, &pb.PutRequest{Key: own}))(t)

	stream := harness.Must(pb.NewWatchClient(follower.Conn).Watch(ann.ctx))(t)
	for name, try := range map[string]func() string{
		"a serializable read": func() string {
			return rpctypes.ErrorDesc(errorOf(ann.kv.Range(ann.ctx, &pb.RangeRequest{Key: own, Serializable: true})))
		},
		"a put": func() string { return rpctypes.ErrorDesc(errorOf(ann.kv.Put(ann.ctx, &pb.PutRequest{Key: own}))) },
		"a watch": func() string {
			return strings.TrimPrefix(watchOwn(t, stream).CancelReason, "rpc error: code = PermissionDenied desc = ")
		},
	} {
		ann.get("own")
		harness.Must(root.client.UserRevokeRole(root.ctx, "ann", "ann"))(t)
		equal(t, name+" after the revocation", try(), permissionDenied)
		harness.Must(root.client.UserGrantRole(root.ctx, "ann", "ann"))(t)
	}

	ann.get("own")
	harness.Must(root.client.UserChangePassword(root.ctx, "ann", "another"))(t)
	harness.WantStatus(t, errorOf(ann.leases.LeaseGrant(ann.ctx, &pb.LeaseGrantRequest{TTL: 60})), codes.Unauthenticated, invalidToken)
}

func TestUsersOutliveACrashAndNoSecretIsWrittenDown(t *testing.T) {
	harness.QuorateOnly(t, "etcd's log holds its simple tokens")
	t.Parallel()
	c := harness.Start(t, 1, harness.Flags(cheapBcrypt, "--log-level=debug", "--warning-unary-request-duration=1ns"))
	m := c.Members[0]
	s := at(t, m)
	s.turnAuthOn()
	token := s.tokenOf("root")
	root := s.bearing(token)
	harness.Must(root.client.UserAddWithOptions(root.ctx, "bob", authPassword, &clientv3.UserAddOptions{NoPassword: true}))(t)
	harness.Must(root.client.UserChangePassword(root.ctx, "ann", authPassword))(t)
	_, _ = s.client.Authenticate(s.ctx, authPassword, "ann")
	_, _ = s.client.Authenticate(s.ctx, "ann", authPassword+"!")
	_, _ = s.kv.Put(s.bearing(token+"!").ctx, &pb.PutRequest{Key: []byte("own")})
	root.put("marker", "a-value-that-is-written")

	c.Restart(m)
	ann := s.bearing(s.tokenOf("ann"))
	ann.put("own", "v")
	harness.WantStatus(t, errorOf(ann.kv.Put(ann.ctx, &pb.PutRequest{Key: []byte("foreign")})), codes.PermissionDenied, permissionDenied)
	m.Kill()

	equal(t, "a value is found in the folder", folderHolds(t, m, "a-value-that-is-written"), true)
	equal(t, "a secret is found in the folder", folderHolds(t, m, token, authPassword), false)
	for _, secret := range []string{token, authPassword, "$2a$", "JDJhJD"} { // A hash begins so, raw and in base64.
		equal(t, "the log has "+secret, strings.Contains(m.Log(), secret), false)
	}
}

func folderHolds(t *testing.T, m *cluster.Member, texts ...string) (found bool) {
	harness.Check(t, filepath.WalkDir(m.DataDir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		for _, text := range texts {
			found = found || bytes.Contains(data, []byte(text))
		}
		return err
	}))
	return found
}

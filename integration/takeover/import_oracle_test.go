package takeover

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// forEveryRelease runs a test for each release of etcd, and gives it the option that starts that one.
func forEveryRelease(t *testing.T, test func(t *testing.T, release string, etcd harness.Option)) {
	harness.QuorateOnly(t, "the test compares quorate with etcd")
	t.Parallel()
	for _, release := range programs.Releases {
		t.Run(release.Name, func(t *testing.T) {
			t.Parallel()
			test(t, release.Name, releaseOption(t, release))
		})
	}
}

// releaseOption runs a release of etcd, with signed tokens and quick elections.
func releaseOption(t *testing.T, release programs.Release) harness.Option {
	program, err := release.Program()
	if err != nil && release.Name == programs.Etcd34.Name && os.Getenv("QUORATE_TEST_NO_SKIP") == "" {
		t.Skip(err)
	}
	harness.Check(t, err)
	key := filepath.Join(t.TempDir(), "key")
	harness.Check(t, os.WriteFile(key, []byte(strings.Repeat("secret", 8)), 0o600))
	return func(_ testing.TB, c *cluster.Config) {
		c.Program = program
		c.Flags = append(c.Flags, "--logger=zap", "--heartbeat-interval=50", "--election-timeout=500",
			"--bcrypt-cost=4", "--auth-token=jwt,sign-method=HS256,ttl=1h,priv-key="+key)
	}
}

func databaseOf(m *cluster.Member) string { return filepath.Join(m.DataDir, "member", "snap", "db") }

// onCopies runs a function while stopped members have copies of their folders in place of their own.
func onCopies(t *testing.T, members []*cluster.Member, run func()) {
	t.Helper()
	for _, m := range members {
		own := m.DataDir + ".own"
		harness.Check(t, os.Rename(m.DataDir, own))
		copyEtcdFolder(t, own, m.DataDir)
		defer func() { harness.Check(t, errors.Join(os.RemoveAll(m.DataDir), os.Rename(own, m.DataDir))) }()
	}
	defer cluster.Kill(members...)
	run()
}

// copyEtcdFolder leaves out the 128 MB of zeros that etcd allocates ahead for its log.
func copyEtcdFolder(t *testing.T, from, to string) {
	t.Helper()
	harness.Check(t, fs.WalkDir(os.DirFS(from), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || filepath.Ext(path) == ".tmp":
			return err
		case entry.IsDir():
			return os.Mkdir(filepath.Join(to, path), 0o700)
		}
		file := harness.Must(os.Open(filepath.Join(from, path)))(t)
		defer file.Close()
		const most = 4 << 20 // The tests write far less.
		content, target := harness.Must(io.ReadAll(io.LimitReader(file, most)))(t), filepath.Join(to, path)
		return errors.Join(os.WriteFile(target, bytes.TrimRight(content, "\x00"), 0o600), os.Truncate(target, harness.Must(entry.Info())(t).Size()))
	}))
}

// facts is what a member tells its clients, a line for each.
type facts struct {
	// store has the IDs and all that is stored. members has a line for each member.
	store, members []string
}

// shared is the store without the line that names the member.
func (f facts) shared() []string {
	return slices.DeleteFunc(slices.Clone(f.store), func(line string) bool { return strings.HasPrefix(line, "member ") })
}

// askEtcd starts stopped members on copies of their folders, and asks the first.
func askEtcd(t *testing.T, c *harness.Cluster, members ...*cluster.Member) (f facts) {
	t.Helper()
	onCopies(t, members, func() {
		c.Start(members...)
		f = factsOf(t, members[0])
	})
	return f
}

// askQuorate starts quorate on a copy of a stopped member's folder.
func askQuorate(t *testing.T, c *harness.Cluster, m *cluster.Member, flags ...string) (f facts) {
	t.Helper()
	defer func(program string, flags []string) { m.Program, m.Flags = program, flags }(m.Program, m.Flags)
	m.Program, m.Flags = harness.Subject(t), slices.Concat(m.Flags, flags)
	onCopies(t, []*cluster.Member{m}, func() {
		c.Start(m)
		f = factsOf(t, m)
	})
	return f
}

func expectSameFacts(t *testing.T, what string, got, want []string) {
	t.Helper()
	for i := range max(len(got), len(want)) {
		if i >= len(got) || i >= len(want) || got[i] != want[i] {
			near := func(lines []string) string { return strings.Join(lines[i:min(i+6, len(lines))], "\n") }
			t.Fatalf("%s differs from line %d on. quorate has\n%s\nand etcd has\n%s", what, i+1, near(got), near(want))
		}
	}
}

// factsOf tries until no election gets in the way.
func factsOf(t *testing.T, m *cluster.Member) facts {
	t.Helper()
	var r factReader
	harness.Eventually(t, "all of "+m.Name+" is read", func(context.Context) error {
		ctx, cancel := context.WithCancel(harness.Context(t))
		defer cancel()
		token, _ := logIn(ctx, m.Conn, "root")
		r = factReader{ctx: withToken(ctx, token), conn: m.Conn}
		for _, read := range []func() error{r.history, r.leases, r.users, r.roles, r.alarms, r.memberList} {
			if err := read(); err != nil {
				return err
			}
		}
		return r.authRevision(token)
	})
	return r.facts
}

type factReader struct {
	facts
	ctx  context.Context
	conn *grpc.ClientConn
}

func (r *factReader) add(format string, args ...any) {
	r.store = append(r.store, fmt.Sprintf(format, args...))
}

func describeKV(kv *mvccpb.KeyValue) string {
	return fmt.Sprintf("%q=%q create %d mod %d version %d lease %d", kv.GetKey(), kv.GetValue(), kv.GetCreateRevision(), kv.GetModRevision(), kv.GetVersion(), kv.GetLease())
}

func (r *factReader) keysAt(revision int64) (*pb.ResponseHeader, error) {
	all, err := pb.NewKVClient(r.conn).Range(r.ctx, &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}, Revision: revision})
	for _, kv := range all.GetKvs() {
		r.add("at %d: %s", revision, describeKV(kv))
	}
	return all.GetHeader(), err
}

// history reads the keys now and at the compaction point, and every event in between.
func (r *factReader) history() error {
	now, err := r.keysAt(0)
	if err != nil {
		return err
	}
	r.add("member %x of cluster %x is at revision %d", now.MemberId, now.ClusterId, now.Revision)
	compacted, err := r.events(1, now.Revision)
	if err != nil || compacted == 0 {
		return err
	}
	r.add("compacted at %d", compacted)
	if _, err := r.keysAt(compacted); err != nil {
		return err
	}
	// Whether 3.4 still has a deletion at the compaction point depends on how far the compaction has come.
	_, err = r.events(compacted+1, now.Revision)
	return err
}

func (r *factReader) events(from, through int64) (compacted int64, err error) {
	if max(from, 2) > through {
		return 0, nil
	}
	stream, err := pb.NewWatchClient(r.conn).Watch(r.ctx)
	if err != nil {
		return 0, err
	}
	create := &pb.WatchCreateRequest{Key: []byte{0}, RangeEnd: []byte{0}, StartRevision: from}
	err = stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: create}})
	for seen := int64(0); err == nil && seen < through; {
		var response *pb.WatchResponse
		if response, err = stream.Recv(); response.GetCompactRevision() > 0 {
			return response.CompactRevision, nil
		} else if response.GetCanceled() {
			return 0, errors.New(response.CancelReason)
		}
		for _, e := range response.GetEvents() {
			r.add("%v %s", e.Type, describeKV(e.Kv))
			seen = e.Kv.ModRevision
		}
	}
	return 0, err
}

func (r *factReader) leases() error {
	client := pb.NewLeaseClient(r.conn)
	all, err := client.LeaseLeases(r.ctx, &pb.LeaseLeasesRequest{})
	first := len(r.store)
	for _, lease := range all.GetLeases() {
		l, err := client.LeaseTimeToLive(r.ctx, &pb.LeaseTimeToLiveRequest{ID: lease.ID, Keys: true})
		if err != nil {
			return err
		}
		slices.SortFunc(l.Keys, slices.Compare)
		r.add("lease %d for %d s holds %q, and has most of its time left: %v", l.ID, l.GrantedTTL, l.Keys, l.TTL > l.GrantedTTL/2)
	}
	slices.Sort(r.store[first:])
	return err
}

func (r *factReader) users() error {
	client := pb.NewAuthClient(r.conn)
	all, err := client.UserList(r.ctx, &pb.AuthUserListRequest{})
	for _, name := range all.GetUsers() {
		user, err := client.UserGet(r.ctx, &pb.AuthUserGetRequest{Name: name})
		if err != nil {
			return err
		}
		_, password := logIn(r.ctx, r.conn, name)
		r.add("user %s has the password %q and the roles %q", name, password, user.Roles)
	}
	return err
}

func (r *factReader) roles() error {
	client := pb.NewAuthClient(r.conn)
	all, err := client.RoleList(r.ctx, &pb.AuthRoleListRequest{})
	for _, name := range all.GetRoles() {
		role, err := client.RoleGet(r.ctx, &pb.AuthRoleGetRequest{Role: name})
		if err != nil {
			return err
		}
		r.add("role %s", name)
		first := len(r.store)
		for _, p := range role.Perm {
			r.add("role %s may %v from %q to %q", name, p.PermType, p.Key, p.RangeEnd)
		}
		slices.Sort(r.store[first:])
	}
	return err
}

// authRevision takes it from a token, since 3.4 tells it in no other way.
func (r *factReader) authRevision(token string) error {
	if token == "" {
		r.add("Auth is off")
		return nil
	}
	var claims struct{ Revision uint64 }
	text, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	err = errors.Join(err, json.Unmarshal(text, &claims))
	r.add("the auth revision is %d", claims.Revision)
	return err
}

func (r *factReader) alarms() error {
	all, err := pb.NewMaintenanceClient(r.conn).Alarm(r.ctx, &pb.AlarmRequest{Action: pb.AlarmRequest_GET})
	first := len(r.store)
	for _, a := range all.GetAlarms() {
		r.add("alarm %v of %x", a.Alarm, a.MemberID)
	}
	slices.Sort(r.store[first:])
	return err
}

// memberList has the form that quorate migrate check prints.
func (r *factReader) memberList() error {
	all, err := pb.NewClusterClient(r.conn).MemberList(r.ctx, &pb.MemberListRequest{})
	for _, m := range all.GetMembers() {
		role := "voter"
		if m.IsLearner {
			role = "learner"
		}
		r.members = append(r.members, fmt.Sprintf("%x %q %s %q", m.ID, m.Name, role, m.PeerURLs))
	}
	slices.Sort(r.members)
	return err
}

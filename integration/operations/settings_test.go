package operations

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

func machines(t *testing.T, n int) []*machine {
	return newSite(t, subject(t), reserve(t, n)).machines
}

// expectKeys waits until each member serves, and returns the ID of their one cluster.
func expectKeys(t *testing.T, want string, members ...*machine) (cluster uint64) {
	t.Helper()
	for _, m := range members {
		got, header, err := m.keys()
		harness.Check(t, err)
		if got != want || cluster != 0 && cluster != header.ClusterId {
			t.Errorf("%s serves %q in the cluster %x, want %q in %x", m.name, got, header.ClusterId, want, cluster)
		}
		cluster = header.ClusterId
	}
	return cluster
}

func expectSaid(t *testing.T, m *machine, words string) {
	t.Helper()
	if harness.SubjectIsEtcd() {
		return
	}
	harness.Eventually(t, fmt.Sprintf("%s says %q", m.name, words), func(context.Context) error {
		if !strings.Contains(m.said(), words) {
			return errors.New("it has not")
		}
		return nil
	})
}

func expectRefusal(t *testing.T, m *machine, s start, cause string) {
	t.Helper()
	harness.Check(t, m.launch(s))
	select {
	case <-m.process.Done():
	case <-harness.Context(t).Done():
		t.Fatalf("%s has not exited", m.name)
	}
	if m.process.Wait() == nil {
		t.Errorf("%s has exited with 0", m.name)
	}
	m.kill()
	expectSaid(t, m, cause)
}

func founded(t *testing.T, members ...*machine) (cluster uint64) {
	t.Helper()
	for _, m := range members {
		harness.Check(t, m.launch(m.usual(members...)))
	}
	harness.Check(t, members[0].create("k", "v"))
	return expectKeys(t, "k=v@2", members...)
}

func TestARestartPassesOverWhatCountsOnlyAtFirst(t *testing.T) {
	t.Parallel()
	m := machines(t, 1)[0]
	cluster := founded(t, m)
	for changes, warning := range map[string]string{
		"initial-cluster-token=other":                                       "--initial-cluster-token counts only",
		"initial-cluster discovery-srv=example.test":                        "",
		"initial-cluster discovery-token=t discovery-endpoints=" + m.spare:  "discovery service",
		"initial-cluster=m0=":                                               "invalid --initial-cluster",
		"initial-cluster-state=existing":                                    "",
		"name=moved initial-cluster initial-advertise-peer-urls=" + m.spare: "etcdctl member update",
		"initial-cluster=other=" + m.spare:                                  "--initial-cluster counts only",
	} {
		m.kill()
		s := m.usual(m).with(strings.Fields(changes)...)
		s.variables = []string{"ETCD_ENABLE_V2=true"}
		harness.Check(t, m.launch(s))
		if got := expectKeys(t, "k=v@2", m); got != cluster {
			t.Errorf("with %s, the cluster is %x and not %x", changes, got, cluster)
		}
		expectSaid(t, m, warning)
	}
	expectSaid(t, m, "ETCD_ENABLE_V2 has no effect")
}

func TestLargeLimitsOnRequests(t *testing.T) {
	t.Parallel()
	m := machines(t, 1)[0]
	harness.Check(t, m.launch(m.usual(m).with("max-request-bytes=209715200", "max-txn-ops=32768", "election-timeout=10000", "heartbeat-interval=1000")))
	expectKeys(t, "", m)
	kv, ctx, txn := pb.NewKVClient(m.conn), harness.Context(t), &pb.TxnRequest{}
	for i := range 16384 {
		txn.Success = append(txn.Success, put(fmt.Sprint("k", i), strings.Repeat("v", 200)))
	}
	harness.Must(kv.Txn(ctx, txn))(t)
	got := harness.Must(kv.Range(ctx, &pb.RangeRequest{Key: []byte("k"), RangeEnd: []byte("l"), CountOnly: true}))(t)
	if got.Count != 16384 || got.Header.Revision != 2 {
		t.Errorf("there are %d keys at revision %d", got.Count, got.Header.Revision)
	}

	harness.QuorateOnly(t, "its limit is the flag")
	expectSaid(t, m, "using 66060288")
	large := bytes.Repeat([]byte("v"), 64<<20)
	harness.Must(kv.Put(ctx, &pb.PutRequest{Key: []byte("large"), Value: large[:62<<20]}))(t)
	if got := harness.Must(kv.Range(ctx, &pb.RangeRequest{Key: []byte("large")}))(t); !bytes.Equal(got.Kvs[0].Value, large[:62<<20]) {
		t.Error("the large value has changed")
	}
	if _, err := kv.Put(ctx, &pb.PutRequest{Key: []byte("large"), Value: large}); status.Code(err) != codes.ResourceExhausted {
		t.Errorf("a request past the limit gave %v", err)
	}
}

func TestAJoinerIsKnownByItsEntryInTheList(t *testing.T) {
	t.Parallel()
	all := machines(t, 2)
	founded(t, all[0])
	harness.Must(pb.NewClusterClient(all[0].conn).MemberAdd(harness.Context(t), &pb.MemberAddRequest{PeerURLs: []string{all[1].peer}}))(t)
	harness.Check(t, all[1].launch(all[1].usual(all...).with("initial-cluster-state=existing", "initial-advertise-peer-urls")))
	expectKeys(t, "k=v@2", all...)
}

func TestFoundersMaySayThatTheClusterExists(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it serves only after the second start")
	all := machines(t, 3)
	for i, m := range all {
		harness.Check(t, m.launch(m.usual(all...).with("initial-cluster-state="+[]string{"new", "existing"}[min(i, 1)])))
	}
	expectKeys(t, "", all...)
	for _, m := range all[1:] {
		m.end(syscall.SIGTERM)
		harness.Check(t, m.launch(m.usual(all...)))
	}
	harness.Check(t, all[2].create("k", "v"))
	expectKeys(t, "k=v@2", all...)
}

func TestEmptyMembersGetTheDataOfOneThatWasRestored(t *testing.T) {
	t.Parallel()
	all := machines(t, 4)
	origin, all := all[0], all[1:]
	founded(t, origin)
	backup := harness.Must(origin.backUp())(t)
	for _, state := range []string{"existing", "new"} {
		if state == "new" {
			harness.QuorateOnly(t, "its empty members serve an empty store")
		}
		for _, m := range all {
			m.kill()
			harness.Check(t, os.RemoveAll(m.data))
		}
		harness.Check(t, all[0].restore(backup, "etcd-cluster", all))
		before := len(all[0].said())
		harness.Check(t, all[0].launch(all[0].usual(all...)))
		harness.Eventually(t, "the restored member runs", func(context.Context) error {
			if said := all[0].said()[before:]; !strings.Contains(said, `"msg":"started"`) && !harness.SubjectIsEtcd() {
				return errors.New(said)
			}
			return nil
		})
		for _, m := range all[1:] {
			harness.Check(t, m.launch(m.usual(all...).with("initial-cluster-state="+state)))
		}
		expectKeys(t, "k=v@2", all...)
		all[0].kill()
		harness.Check(t, all[1].create("l", "w"))
		expectKeys(t, "k=v@2 l=w@3", all[1:]...)
	}
}

func TestStartsThatCouldUndoADecisionAreRefused(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it lets some of them run")
	all := machines(t, 3)
	founded(t, all...)
	wiped := all[2]
	wiped.kill()
	all[1].kill()
	harness.Check(t, os.RemoveAll(wiped.data))
	harness.Check(t, os.CopyFS(wiped.data, os.DirFS(all[1].data)))
	expectRefusal(t, wiped, wiped.usual(all...), `belongs to the member "m1"`)
	harness.Check(t, os.RemoveAll(wiped.data))
	expectRefusal(t, wiped, wiped.usual().with("initial-cluster", "discovery="+wiped.spare), "discovery service is not supported")
}

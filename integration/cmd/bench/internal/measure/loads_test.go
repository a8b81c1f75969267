package measure

import (
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

// A spy is a real member, with a client whose calls it counts.
type spy struct {
	*target
	settings Settings
	// swallowed names a call that gets an empty answer, and never reaches the member.
	swallowed string

	mu    sync.Mutex
	calls map[string]int
}

func newSpy(t *testing.T) *spy {
	s := &spy{target: newTarget(), settings: Settings{
		Records: 150, ValueSize: 100, Watchers: 150, IdleWatchers: 150, ScatteredKeys: 900, Dir: t.TempDir(), Note: t.Logf,
	}}
	t.Cleanup(func() {
		var err error
		s.close(&err)
		harness.Check(t, err)
	})
	harness.Check(t, s.create(t.Context(), s.settings, System{program: harness.Subject(t)}, cluster.Config{Size: 1}))
	s.all.client = harness.Must(clientv3.New(clientv3.Config{Endpoints: s.all.urls, Logger: zap.NewNop(), DialOptions: []grpc.DialOption{
		grpc.WithChainUnaryInterceptor(func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, call grpc.UnaryInvoker, options ...grpc.CallOption) error {
			if s.count(method) == s.swallowed {
				return nil
			}
			return call(ctx, method, request, reply, conn, options...)
		}),
		grpc.WithChainStreamInterceptor(func(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
			s.count(method)
			return open(ctx, desc, conn, method, options...)
		}),
	}}))(t)
	t.Cleanup(func() { s.all.client.Close() })
	// The data sets go in now, so that they change no revision that a test counts.
	s.measure(t, "get")
	s.measure(t, "pages")
	return s
}

func (s *spy) count(method string) (name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls[path.Base(method)]++
	return path.Base(method)
}

func (s *spy) measure(t *testing.T, workload string) results.Figures {
	t.Helper()
	s.mu.Lock()
	s.calls = map[string]int{}
	s.mu.Unlock()
	step := Step{Cell: results.Cell{Workload: workload, Clients: 3, At: results.All}, Window: 30 * time.Millisecond}
	return harness.Must(step.measure(t.Context(), s.settings, s.target))(t).Figures
}

func (s *spy) revision(t *testing.T) int64 {
	return harness.Must(s.leader.client.Get(t.Context(), "k"))(t).Header.Revision
}

func TestEachLoadMakesOnlyItsCallsAndEveryWriteChangesTheStore(t *testing.T) {
	t.Parallel()
	s := newSpy(t)
	for workload, want := range map[string]string{
		"get": "Range", "put": "Put", "put-100k": "Put", "txn": "Txn", "delete": "DeleteRange Txn",
		"page": "Range", "pages": "Range", "pages-keys": "Range", "list": "Range", "list-keys": "Range",
		"keepalive": "LeaseGrant LeaseKeepAlive LeaseRevoke", "ttl": "LeaseGrant LeaseRevoke LeaseTimeToLive",
		"lock": "DeleteRange LeaseGrant LeaseKeepAlive LeaseRevoke Txn", "watch": "Watch", "json": "",
		"snapshot": "Snapshot", "hash": "HashKV", "fanout": "Put", "notify": "Put", "idle": "Put",
	} {
		before := s.revision(t)
		figures := s.measure(t, workload)
		if got := strings.Join(slices.Sorted(maps.Keys(s.calls)), " "); got != want || figures[results.Failed] > 0 || figures[results.Throughput] <= 0 {
			t.Errorf("%s called %q and gave %v, want %q and no failure", workload, got, figures, want)
		}
		if writes, changes := s.calls["Put"]+s.calls["Txn"]+s.calls["DeleteRange"], s.revision(t)-before; changes != int64(writes) {
			t.Errorf("%s made %d writes, which changed the store %d times", workload, writes, changes)
		}
		if leases := harness.Must(s.leader.client.Leases(t.Context()))(t).Leases; len(leases) > 0 {
			t.Errorf("%s left %d leases", workload, len(leases))
		}
	}
}

func TestAnEmptyAnswerIsCountedAsAFailure(t *testing.T) {
	t.Parallel()
	s := newSpy(t)
	for workload, call := range map[string]string{
		"get": "Range", "txn": "Txn", "delete": "DeleteRange", "page": "Range", "list-keys": "Range", "hash": "HashKV",
	} {
		s.swallowed = call
		if figures := s.measure(t, workload); figures[results.Failed] != float64(s.calls[call]) || figures[results.Failed] == 0 || figures[results.Throughput] > 0 {
			t.Errorf("%s gave %v after %d empty answers", workload, figures, s.calls[call])
		}
	}
}

func TestCompactCompactsAndChurnDoesNot(t *testing.T) {
	t.Parallel()
	s := newSpy(t)
	for _, workload := range []string{"churn", "compact"} {
		before := s.revision(t)
		s.measure(t, workload)
		_, err := s.leader.client.Get(t.Context(), "k", clientv3.WithRev(before))
		if errors.Is(err, rpctypes.ErrCompacted) != (workload == "compact") {
			t.Errorf("after %s, a read at an earlier revision gave %v", workload, err)
		}
	}
}

func TestAuthIsOnForOneStepWithAUserWhoIsNotRoot(t *testing.T) {
	t.Parallel()
	s, ctx := newSpy(t), t.Context()
	harness.Check(t, asUser(func(ctx context.Context, as *stage) error {
		if _, err := s.leader.client.Get(ctx, s.prefix); !errors.Is(err, rpctypes.ErrUserEmpty) {
			t.Errorf("a read without a user gave %v", err)
		}
		if _, err := as.client.Get(ctx, "other"); !errors.Is(err, rpctypes.ErrPermissionDenied) {
			t.Errorf("a read of another's key gave %v", err)
		}
		_, err := as.client.Put(ctx, s.prefix, "")
		return err
	})(ctx, &stage{target: s.target, door: s.leader}))
	harness.Must(s.leader.client.Get(ctx, "other"))(t)
}

func TestAPutIsDeliveredOnlyWhenEveryWatcherHasItsWholeValue(t *testing.T) {
	keys := keySpace{prefix: "k"}
	a := newAudience(2, 1, keys)
	for i, c := range []struct {
		value    string
		complete int
	}{{"whole", 0}, {"cut", 0}, {"whole", 1}} {
		events := make(chan clientv3.WatchResponse, 1)
		events <- clientv3.WatchResponse{Events: []*clientv3.Event{{Kv: &mvccpb.KeyValue{Key: []byte(keys.key(0)), Value: []byte(c.value)}}}}
		close(events)
		a.follow(events, len("whole"))
		if got := len(a.deliveries[keys.key(0)].complete); got != c.complete {
			t.Errorf("%d deliveries after %d events, want %d", got, i+1, c.complete)
		}
	}
}

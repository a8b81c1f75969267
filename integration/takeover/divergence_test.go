package takeover

import (
	"errors"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"

	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// These tests show where etcd disagrees with itself, which is what a scribe steers clear of.

func hasRefusedPut(f facts) bool {
	return slices.ContainsFunc(f.store, func(line string) bool { return strings.HasPrefix(line, `at 0: "refused"=`) })
}

func TestMembersThatEtcdLetDivergeEndUpEqual(t *testing.T) {
	forEveryRelease(t, func(t *testing.T, release string, etcd harness.Option) {
		c := harness.Start(t, 3, etcd)
		asked, others, ctx := c.Members[2], c.Members[:2], harness.Context(t)
		_, err := asked.Client.Txn(ctx).Then(clientv3.OpPut("refused", "1"), clientv3.OpGet("a", clientv3.WithRev(1000))).Commit()
		if !errors.Is(err, rpctypes.ErrFutureRev) {
			t.Fatalf("got %v, want a refusal for the range", err)
		}
		// A replay would apply it here too, so the database must be committed past it, as for a hash.
		harness.Must(asked.Client.Put(ctx, "a", "1"))(t)
		harness.Must(pb.NewMaintenanceClient(asked.Conn).Hash(ctx, &pb.HashRequest{}))(t)
		if hasRefusedPut(factsOf(t, asked)) {
			t.Fatal("the member that refused the transaction has applied it")
		}
		want := stopLevel(t, others...)
		asked.Kill()
		if got := hasRefusedPut(want); got != (release < programs.Etcd37.Name) {
			t.Fatalf("etcd's other members have applied it: %v", got)
		}

		launchQuorate(t, others...)
		awaitServing(t, others...)
		launchQuorate(t, asked)
		awaitServing(t, asked)
		for _, m := range c.Members {
			expectSameFacts(t, "the store of "+m.Name, factsOf(t, m).shared(), want.shared())
		}
	})
}

func TestPutThatEtcd34RefusedIsAppliedAtItsNextStart(t *testing.T) {
	harness.QuorateOnly(t, "the test compares quorate with etcd")
	t.Parallel()
	etcd := releaseOption(t, programs.Etcd34)
	for _, settled := range []bool{false, true} {
		c, ctx := harness.Start(t, 1, etcd), harness.Context(t)
		m := c.Members[0]
		harness.Must(m.Client.Put(ctx, "a", "1"))(t)
		_, err := pb.NewKVClient(m.Conn).Put(ctx, &pb.PutRequest{Key: []byte("refused"), Lease: 1})
		harness.WantStatus(t, err, codes.NotFound, "etcdserver: requested lease not found")
		harness.Must(pb.NewLeaseClient(m.Conn).LeaseGrant(ctx, &pb.LeaseGrantRequest{ID: 1, TTL: 3600}))(t)
		if settled {
			newScribe(t, m).settle(programs.Etcd34.Name, m)
			m.Kill()
		} else {
			harness.Check(t, m.Stop(ctx))
		}

		want := askEtcd(t, c, m)
		if got := hasRefusedPut(want); got == settled {
			t.Errorf("settled: %v, and etcd has applied the put: %v", settled, got)
		}
		expectSameFacts(t, "the store", askQuorate(t, c, m).store, want.store)
	}
}

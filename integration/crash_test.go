package integration

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/history"
)

var crashRounds = flag.Int("crash-rounds", 1, "how often the crash test goes through its faults")

func TestCrashesUnderLoadLoseNothing(t *testing.T) {
	t.Parallel()
	eachReadMode(t, func(t *testing.T, mode harness.Option) {
		const clients, answers = 8, 250
		c := harness.Start(t, 3, mode)
		var conns []grpc.ClientConnInterface
		for _, m := range c.Members {
			conns = append(conns, m.Conn)
		}
		recorder := history.NewRecorder(harness.Seed(t), clients, conns...)
		underLoad := func(fault func()) {
			t.Helper()
			harness.Check(t, recorder.Around(harness.Context(t), answers, fault))
		}

		for range *crashRounds {
			leader := c.Leader()
			underLoad(leader.Kill)
			underLoad(func() { c.Start(leader) })

			follower := c.Follower()
			underLoad(follower.Kill)
			// The follower comes back behind, and is at once needed for a quorum.
			leader = c.Leader()
			underLoad(func() { leader.Kill(); c.Start(follower) })
			underLoad(func() { c.Start(leader) })

			underLoad(func() { c.Restart(c.Members...) })
		}
		// What the last clients were told must survive a crash too.
		c.Restart(c.Members...)

		summary, err := recorder.Check(harness.Context(t))
		t.Logf("%+v", summary)
		harness.Check(t, err)
		if summary.Unanswered == 0 || summary.Revisions < answers {
			t.Error("the faults met no load")
		}
	})
}

// staleConn makes reads of one key serializable, as a server with a broken read path would.
type staleConn struct{ grpc.ClientConnInterface }

func (c staleConn) Invoke(ctx context.Context, method string, request, reply any, options ...grpc.CallOption) error {
	if r, ok := request.(*pb.RangeRequest); ok && len(r.RangeEnd) == 0 {
		r.Serializable = true
	}
	return c.ClientConnInterface.Invoke(ctx, method, request, reply, options...)
}

func TestCrashTestFindsStaleReads(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir()) // for the page that shows the violation
	c := harness.Start(t, 3, harness.Proxied)
	c.Network.SetRoundTrip(30 * time.Millisecond)
	var conns []grpc.ClientConnInterface
	for _, m := range c.Members {
		conns = append(conns, staleConn{m.Conn})
	}
	recorder := history.NewRecorder(harness.Seed(t), 4, conns...)
	harness.Eventually(t, "the history is refused", func(context.Context) error {
		harness.Check(t, recorder.Around(harness.Context(t), 40, func() {}))
		if _, err := recorder.Check(harness.Context(t)); !errors.Is(err, history.ErrNotLinearizable) {
			return fmt.Errorf("the check gave %w", err)
		}
		return nil
	})
}

// eachReadMode runs a test in parallel in both of quorate's read modes. etcd has
// only the second.
func eachReadMode(t *testing.T, test func(t *testing.T, mode harness.Option)) {
	if harness.SubjectIsEtcd() {
		test(t, harness.Flags())
		return
	}
	for _, mode := range []string{"lease", "quorum"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			test(t, harness.Flags("--read-mode="+mode))
		})
	}
}

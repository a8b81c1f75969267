package integration

import (
	"flag"
	"testing"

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

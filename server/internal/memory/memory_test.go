package memory

import (
	"runtime"
	"testing"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/config"
)

const mib = 1 << 20

func share(t *testing.T, limit Limit, largest int64, flags ...string) Budgets {
	cfg, err := config.Parse(flags, nil)
	if err != nil {
		t.Fatal(err)
	}
	return Share(limit, cfg, largest)
}

func TestWithoutALimitOrWithAHighOneTheBudgetsAreTheUsual(t *testing.T) {
	want := Budgets{
		Answers: 512 * mib, LargestAnswer: 4096 * mib, UnreadAnswers: 512 * mib, WatchEvents: 1024 * mib,
		ArrivingRequests: 320 * mib, WaitingWrites: 320 * mib, WritesInLog: 64 * mib, JSONBodies: 480 * mib, JSONAtWork: 32 * mib,
		EarlyRequests: 128 * mib, Cache: 32 * mib, Batch: 16 * mib, Log: consensus.DefaultBudgets(),
		Calls: 250_000, Watches: 4_000_000, Connections: 100_000,
	}
	for _, cgroup := range []int64{None, 16 << 30} {
		if got := share(t, Limit{cgroup, None}, 2*mib); got != want {
			t.Errorf("a limit of %d gives\n%+v, want\n%+v", cgroup, got, want)
		}
	}
}

func TestTheLowerLimitIsSharedOutAndFlagsWin(t *testing.T) {
	b := share(t, Limit{512 * mib, None}, 2*mib)
	if b.Answers != 64*mib || b.LargestAnswer > 256*mib || b.Log.CatchUp != 64*mib || b.Calls != 32768 {
		t.Errorf("512 MiB give %+v", b)
	}
	if other := share(t, Limit{1024 * mib, 512 * mib}, 2*mib); other != b {
		t.Errorf("as GOMEMLIMIT they give %+v", other)
	}
	b = share(t, Limit{512 * mib, None}, 2*mib, "--answer-memory-bytes=536870912", "--max-open-calls=250000")
	if b.Answers != 512*mib || b.LargestAnswer != 4096*mib || b.Calls != 250_000 {
		t.Errorf("the flags give %+v", b)
	}
}

func TestTheLargestRequestPassesUnderAnyLimit(t *testing.T) {
	const largest = 63*mib + mib/2
	b := share(t, Limit{1, None}, largest)
	if min(b.ArrivingRequests, b.EarlyRequests, b.Log.Open) < largest || b.Log.Pipeline < mib {
		t.Errorf("got %+v", b)
	}
}

func TestOnlyACgroupSetsTheSoftLimitAndCausesPressure(t *testing.T) {
	for limit, want := range map[Limit]int64{{None, None}: None, {1000, None}: 850, {1000, 950}: 950, {None, 500}: 500} {
		if got := limit.Soft(); got != want {
			t.Errorf("%v has a soft limit of %d, want %d", limit, got, want)
		}
	}
	for use, want := range map[usage]Pressure{{850, 100}: Ample, {850, 760}: Short, {870, 860}: Exhausted, {910, 100}: Exhausted} {
		if got := (Limit{1000, None}).pressure(use); got != want {
			t.Errorf("%+v gives pressure %d, want %d", use, got, want)
		}
		if got := (Limit{None, 1000}).pressure(use); got != Ample {
			t.Errorf("%+v gives pressure %d without a cgroup", use, got)
		}
	}
}

func TestTheGaugeTellsGarbageFromWhatIsInUse(t *testing.T) {
	g, block := newGauge(), make([]byte, 64*mib)
	runtime.GC()
	held := g.read()
	runtime.KeepAlive(block)
	runtime.GC()
	if freed := g.read(); held.needed < 64*mib || held.resident < held.needed || freed.needed > 32*mib {
		t.Errorf("with a block of 64 MiB it reads %+v, and then %+v", held, freed)
	}
}

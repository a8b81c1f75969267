package whole

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

var (
	firstFlag = flag.Uint64("first", 1, "the first seed; 0 is at random")
	seedsFlag = flag.Uint64("seeds", 0, "how many seeds to run, in place of each test's own number")
	forFlag   = flag.Duration("for", 0, "run seeds for this long instead")
	logsFlag  = flag.String("logs", os.TempDir(), "the folder for the logs of runs that fail; empty for none")
)

const defaultSeeds, faultsPerSeed = 10, 12

// eachSeed runs a test in one world after another, and returns what they reached.
func eachSeed(t *testing.T, seeds uint64, adjust func(*settings), test func(*world)) tally {
	first, began, counts := *firstFlag, time.Now(), tally{}
	if first == 0 {
		first = 1 + rand.Uint64N(1<<40)
	}
	if *seedsFlag != 0 {
		seeds = *seedsFlag
	}
	for seed := first; *forFlag == 0 && seed-first < seeds || time.Since(began) < *forFlag; seed++ {
		counts["seeds"]++
		if !t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) { inWorld(t, seed, counts, adjust, test) }) {
			t.Logf("try it again, with other timings: go test ./server/internal/whole -run %s -first %d -seeds 1 -count 20", t.Name(), seed)
			if flag.Lookup("test.failfast").Value.String() == "true" {
				break
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%9d %s", counts[name], name)
	}
	return counts
}

func TestFaultsBreakNoGuarantee(t *testing.T) {
	counts := eachSeed(t, defaultSeeds, func(*settings) {}, func(w *world) {
		w.startAll()
		if w.settings.auth {
			w.enableAuth()
		}
		l := newLoad(w)
		defer l.stop()
		n := &nemesis{world: w, admins: map[*machine]*clientv3.Client{}, hurry: l.hurry}
		for _, m := range w.machines {
			n.admins[m] = w.connect("root", m)
		}
		l.start()
		n.run(faultsPerSeed)

		l.dismiss(&l.workers)
		l.awaitCalm()
		n.cutPower(w.machines)
		w.startAll()
		l.awaitCalm()
		l.compareMembers(n.admins)
		l.stop()
		l.verify()
	})
	if *firstFlag != 1 || counts["seeds"] < defaultSeeds {
		return
	}
	for _, name := range []string{
		"backups", "compactions", "ends by a power cut", "ends within work on the disk", "locks", "refusals after a revocation",
		"renewals", "repairs", "snapshots installed", "watch events", "watch progress responses",
	} {
		if counts[name] == 0 {
			t.Errorf("the runs had no %s", name)
		}
	}
}

// awaitCalm requires each member to take a write, all leases to expire, and all watches to catch up.
func (l *load) awaitCalm() {
	for _, c := range l.apps {
		a := actor{l, l.dice, c}
		l.eventually("each member takes a write", func(ctx context.Context) error { return a.put(ctx, plainKey(0), clientv3.NoLease) })
	}
	l.eventually("all leases expire", func(ctx context.Context) error {
		resp, err := l.root.Leases(ctx)
		if err == nil && len(resp.Leases) > 0 {
			err = fmt.Errorf("%x are left", resp.Leases)
		}
		return err
	})
	l.eventually("all watches catch up", func(ctx context.Context) error {
		if _, err := (actor{l, l.dice, l.root}).get(ctx, "/", false); err != nil {
			return err
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		reached := []int64{l.history.revision()}
		for _, r := range l.reached {
			reached = append(reached, r.Load())
		}
		if slices.Min(reached) < l.seen.Load() {
			return fmt.Errorf("they are at %v of %d", reached, l.seen.Load())
		}
		return nil
	})
}

func (l *load) compareMembers(admins map[*machine]*clientv3.Client) {
	l.eventually("the members' hashes are equal", func(ctx context.Context) error {
		states := map[string][]*machine{}
		for m, c := range admins {
			if _, err := (actor{l, l.dice, c}).get(ctx, "/", false); err != nil {
				return err
			}
			hash, err := c.HashKV(ctx, m.clientURL(), 0)
			if err != nil {
				return err
			}
			auth, err := c.AuthStatus(ctx)
			if err != nil {
				return err
			}
			alarms, err := c.AlarmList(ctx)
			if err != nil || len(alarms.Alarms) > 0 {
				return fmt.Errorf("the alarms are %v: %w", alarms, err)
			}
			state := fmt.Sprint(hash.Header.Revision, hash.CompactRevision, hash.Hash, auth.Enabled, auth.AuthRevision)
			states[state] = append(states[state], m)
		}
		if len(states) > 1 {
			return fmt.Errorf("they have %v", states)
		}
		return nil
	})
}

// verify compares all that clients have seen with the history.
func (l *load) verify() {
	h := &l.history
	l.explain()
	for _, holds := range l.claims {
		if err := holds(h); err != nil {
			l.fail("%v", err)
		}
	}
	for _, e := range h.at("/", h.revision()) {
		if e.lease != clientv3.NoLease {
			l.fail("%+v has outlived its lease", e)
		}
	}
	l.add("revisions", int(h.revision()))
}

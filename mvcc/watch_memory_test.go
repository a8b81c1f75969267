package mvcc

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const testWatchBytes = 1 << 20

func openWithWatchBudget(t *testing.T) *Store {
	return open(t, "store", Options{FS: vfs.NewMem(), WatchBytes: testWatchBytes})
}

func TestTheLongestQueuesAreDroppedAndLoseNothing(t *testing.T) {
	s, value := openWithWatchBudget(t), strings.Repeat("v", 10_000)
	short, long := watching(t, s, watchFrom("short", 0)), follow(t, s, 3, 3)
	put(t, s, "short", "")
	for range 300 {
		putPair(t, s, value)
		equal(t, "the budget holds", s.watches.held.Load() <= testWatchBytes+testWatchBytes/8, true)
	}
	equal(t, "slow watches", s.Stats().SlowWatches, 2)
	expectDue(t, short, "0@1 created", "0@2 2")
	equal(t, "compacted watches", long.until(302), 0)
	short.Close()
	long.stream.Close()
	equal(t, "bytes still counted", s.watches.held.Load(), 0)
}

func TestAnEventCountsOnceForAllStreams(t *testing.T) {
	s := openWithWatchBudget(t)
	for range 100 {
		follow(t, s, 2)
	}
	for range 10 {
		putPair(t, s, strings.Repeat("v", testWatchBytes/20))
	}
	equal(t, "slow watches", s.Stats().SlowWatches, 0)
}

func TestPastTheBudgetAStreamTakesOnlyWhatItsRoomGrants(t *testing.T) {
	const room, revisions = FixedRoom(64 << 10), 100
	s := openWithWatchBudget(t)
	for range revisions {
		putPair(t, s, strings.Repeat("v", 8000))
	}
	put(t, s, "large", strings.Repeat("v", 2*int(room)))
	for i := range 10 { // Their clients never read.
		_, wanted, err := follow(t, s, 2).stream.NextWithin(t.Context(), room)
		must(t, err)
		equal(t, fmt.Sprint("stream ", i, " waits"), wanted, 0)
	}
	equal(t, "the budget is full", s.watches.overBudget(), true)
	equal(t, "ten replays hold about the budget", s.watches.held.Load() < 3*testWatchBytes/2, true)

	large := watching(t, s, watchFrom("large", 1))
	var wanted int64
	for wanted == 0 {
		responses, bytes, err := large.NextWithin(t.Context(), room)
		must(t, err)
		for _, r := range responses {
			equal(t, "events past the room", len(r.Events), 0)
		}
		wanted = bytes
	}
	responses, _, err := large.NextWithin(t.Context(), FixedRoom(wanted))
	must(t, err)
	equal(t, "events within the room", len(responses[0].Events), 1)
	equal(t, "compacted watches of a stream that is read", follow(t, s, 2).until(revisions+1), 0)
}

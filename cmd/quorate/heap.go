package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/quorate-db/quorate/server"
)

// Go collects garbage when the heap has doubled. Under load that is every few milliseconds for a
// heap as small as a member's, and it doubles the memory of a quiet member with many keys. So the
// headroom, which is the garbage that may gather, follows the rate of allocation instead.
const (
	// The headroom is enough for basePeriod, and a second more for each scannedPerSecond bytes
	// that a collection must scan. Collecting then takes a few percent of one core.
	basePeriod       = 500 * time.Millisecond
	scannedPerSecond = 16 << 20
	// It is at least leastHeadroom or an eighth of the live heap, and at most mostHeadroom or half of that.
	leastHeadroom, mostHeadroom = 6 << 20, 128 << 20
	// smallestHeap is what Go takes the live heap for while it is smaller.
	smallestHeap = 4 << 20

	// roomyLimit is a memory limit whose margin has room for all huge pages.
	roomyLimit = 4 << 30

	pacingInterval = 100 * time.Millisecond
	// rateDecay is how much of a past rate still counts after an interval.
	rateDecay = 0.98
)

// paceCollector runs until ctx ends. An operator who sets GOGC gets Go's own pacing.
func paceCollector(ctx context.Context) {
	server.LimitMemory()
	if os.Getenv("GOGC") != "" {
		return
	}
	// Go cannot keep to a limit if the kernel fills in what it gives back.
	if os.Getenv("GOMEMLIMIT") == "" && debug.SetMemoryLimit(-1) > roomyLimit {
		askForHugePages()
	}
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}}
	read := func(i int) float64 { return float64(samples[i].Value.Uint64()) }
	metrics.Read(samples)
	ticker := time.NewTicker(pacingInterval)
	go func() {
		defer ticker.Stop()
		for rate, percent := 0.0, 100; ctx.Err() == nil; <-ticker.C {
			allocated := read(0)
			metrics.Read(samples)
			rate = max(rate*rateDecay, (read(0)-allocated)/pacingInterval.Seconds())
			// Each change stops the world for a moment.
			if next := collectionPercent(rate, read(1), read(2)); next > percent*4/3 || next < percent*3/4 {
				percent = next
				debug.SetGCPercent(percent)
			}
		}
	}()
}

// collectionPercent takes bytes: those allocated in a second, those that are live, and those of them with pointers.
func collectionPercent(rate, live, scanned float64) int {
	wanted := rate * (basePeriod.Seconds() + scanned/scannedPerSecond)
	headroom := min(max(wanted, leastHeadroom, live/8), max(mostHeadroom, live/2))
	return int(100 * headroom / max(live, smallestHeap))
}

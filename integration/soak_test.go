package integration

import (
	"crypto/rand"
	"flag"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

var soakMiB = flag.Int("soak-mib", 0, "overwrite this much in TestDiskAndMemoryLevelOff; 2048 or more")

// TestDiskAndMemoryLevelOff overwrites the same keys while one member of three is down, which
// makes the others keep as much of the log as they ever do.
func TestDiskAndMemoryLevelOff(t *testing.T) {
	if *soakMiB == 0 || !cluster.HasProcfs {
		t.Skip("needs -soak-mib, and Linux")
	}
	harness.QuorateOnly(t, "etcd needs a defragmentation")
	const quarters, samples, writers, keysEach, valueBytes = 4, 16, 16, 64, 16 << 10
	c := harness.Start(t, 3, harness.Flags("--auto-compaction-mode=periodic", "--auto-compaction-retention=1s"))
	leader, laggard := c.Leader(), c.Follower()
	laggard.Kill()

	overwrite := func(writer, count int) {
		value := make([]byte, valueBytes)
		for i := range count {
			rand.Read(value)
			if _, err := leader.Client.Put(t.Context(), fmt.Sprint(writer, "/", i%keysEach), string(value)); err != nil {
				t.Error(err)
				return
			}
		}
	}
	var disk, memory [quarters]int64 // the peaks, in MiB
	for q := range quarters {
		for range samples {
			var writing sync.WaitGroup
			for w := range writers {
				writing.Go(func() { overwrite(w, *soakMiB<<20/(quarters*samples*writers*valueBytes)) })
			}
			writing.Wait()
			disk[q] = max(disk[q], bytesIn(leader.DataDir)>>20)
		}
		memory[q] = int64(harness.Must(leader.Process().Usage())(t).PeakRSS >> 20)
	}
	t.Logf("peak MiB in each quarter: disk %v, memory %v", disk, memory)

	// The second half writes this much, so a leak of a quarter of the bytes shows.
	allowed := int64(*soakMiB) / 2 / 4
	for what, peaks := range map[string][quarters]int64{"disk": disk, "memory": memory} {
		if growth := peaks[3] - max(peaks[0], peaks[1]); growth > allowed {
			t.Errorf("%s grew by %d MiB in the second half", what, growth)
		}
	}
	c.Start(laggard)
	equal(t, "the laggard's revision", at(t, laggard).revision(), at(t, leader).revision())
}

// bytesIn skips the files that vanish while it looks.
func bytesIn(dir string) (size int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			size += info.Size()
		}
		return nil
	})
	return size
}

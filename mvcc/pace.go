package mvcc

import (
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// burst is how long background work runs between rests.
	burst   = 300 * time.Microsecond
	maxRest = 20 * time.Millisecond
	// The sweep and the collector rest seven times as long as they work. Pebble's merges must keep up
	// with the fastest writer, and rest less.
	sweepRests, mergeRests = 7, 3
)

// pacer spreads background work out while the writer is busy. A goroutine that never rests would
// keep a core from requests for a whole time slice. It is for one goroutine.
type pacer struct {
	store   *Store
	rests   time.Duration
	began   time.Time
	commits uint64
}

func (s *Store) newPacer(rests time.Duration) *pacer {
	return &pacer{store: s, rests: rests, began: time.Now(), commits: s.commits.Load()}
}

// pause is called between pieces of work.
func (p *pacer) pause() {
	worked := time.Since(p.began)
	if worked < burst {
		return
	}
	if commits := p.store.commits.Load(); commits != p.commits {
		p.commits = commits
		time.Sleep(min(p.rests*worked, maxRest))
	}
	p.began = time.Now()
}

// mergeCategory is how Pebble marks the tables that it makes of other tables.
const mergeCategory vfs.DiskWriteCategory = "pebble-compaction"

// pacedTable paces the merge that writes it.
type pacedTable struct {
	vfs.File
	*pacer
}

func (f pacedTable) Write(p []byte) (int, error) {
	f.pause()
	return f.File.Write(p)
}

package mvcc

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

const (
	memTableBytes = 8 << 20
	// memTablesInUse is how many memtables a busy store holds: one filling, one being flushed or kept for reuse.
	memTablesInUse = 2
)

// pebbleOptions tunes Pebble for the store's load: large values under keys that only grow,
// which should be written once, beside small index records in random order.
func (s *Store) pebbleOptions(flushes *flushWatcher) *pebble.Options {
	o := &pebble.Options{
		FS:                 guardedFS{pebbleFS{s.options.FS}, s},
		Logger:             pebbleLog(s.options.Log),
		FormatMajorVersion: pebble.FormatTableFormatV6,
		DisableWAL:         true,

		// Pebble takes its memtables out of the cache's budget.
		CacheSize:                   s.options.CacheBytes/4 + memTablesInUse*memTableBytes,
		MemTableSize:                memTableBytes,
		MemTableStopWritesThreshold: 1 << 10, // flushWatcher.admit holds writes back instead

		// Only the index piles up in level 0, and only reads of the past look at it, so many
		// flushes may wait there and be merged at once.
		L0CompactionThreshold:      48,
		L0StopWritesThreshold:      1000,
		LBaseMaxBytes:              64 << 20,
		FlushSplitBytes:            1 << 30,
		CompactionConcurrencyRange: func() (lower, upper int) { return 1, 2 },

		EventListener: &pebble.EventListener{
			FlushBegin: flushes.flushBegan,
			FlushEnd:   flushes.flushEnded,
			// Pebble would try a failed flush or compaction again for ever.
			BackgroundError: func(err error) {
				if !errors.Is(err, pebble.ErrCancelledCompaction) {
					s.fail(storageError("flush or compact", err))
				}
			},
			// Pebble would end the process. The read that met the damage fails instead, and the store.
			DataCorruption: func(info pebble.DataCorruptionInfo) { s.fail(unreadable(info.Path, info.Details)) },
		},
	}
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	for level := range o.Levels {
		o.TargetFileSizes[level] = 4 * memTableBytes
		o.Levels[level].BlockSize = 4 << 10
	}
	o.Experimental.ReadSamplingMultiplier = -1 // reads never cause a rewrite
	o.Experimental.SpanPolicyFunc = flushes.split
	if s.options.Foreground {
		o.MemTableSize, o.DisableAutomaticCompactions, o.DisableTableStats = 256<<10, true, true
	}
	return o
}

// pebbleLog is Options.Log as a pebble.Logger.
type pebbleLog func(severe bool, line string)

func (l pebbleLog) Infof(format string, args ...any) { l(false, fmt.Sprintf(format, args...)) }

func (l pebbleLog) Errorf(format string, args ...any) { l(true, fmt.Sprintf(format, args...)) }

// Fatalf must not return. Behind guardedFS, Pebble calls it only for a broken invariant.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.Errorf(format, args...)
	panic(storageError("pebble", fmt.Errorf(format, args...)))
}

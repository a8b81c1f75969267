package mvcc

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

const (
	memTableBytes = 2 << 20
	tableBytes    = 16 << 20
	// memTablesInUse is how many memtables a busy store holds: one filling, one being flushed or kept for reuse.
	memTablesInUse = 2
)

// pebbleOptions tunes Pebble for the store's load: small records, which are seldom read.
func (s *Store) pebbleOptions(flushes *flushWatcher) *pebble.Options {
	o := &pebble.Options{
		FS:                 guardedFS{pebbleFS{s.options.FS}, s, flushes},
		Logger:             pebbleLog(s.options.Log),
		FormatMajorVersion: pebble.FormatTableFormatV6,
		DisableWAL:         true,

		// Pebble takes its memtables out of the cache's budget.
		CacheSize:                   s.options.CacheBytes/4 + memTablesInUse*memTableBytes,
		MemTableSize:                memTableBytes,
		MemTableStopWritesThreshold: 1 << 10, // flushWatcher.admit holds writes back instead

		// Only reads of the past look at the tables, so many flushes may wait in level 0 and
		// be merged at once.
		L0CompactionThreshold:      32,
		L0StopWritesThreshold:      1000,
		LBaseMaxBytes:              64 << 20,
		FlushSplitBytes:            1 << 30,
		CompactionConcurrencyRange: func() (lower, upper int) { return 1, 1 },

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
		o.TargetFileSizes[level] = tableBytes
		o.Levels[level].BlockSize = 16 << 10
	}
	o.Experimental.ReadSamplingMultiplier = -1 // reads never cause a rewrite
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

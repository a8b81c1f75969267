package mvcc

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

const (
	memTableBytes = 16 << 20
	// memTablesInUse is how many memtables a busy store holds: one filling, one being flushed or kept for reuse.
	memTablesInUse = 2
)

// pebbleOptions tunes Pebble for the store's load: large values under keys that only grow,
// which should be written once, beside small index records in random order.
func (s *Store) pebbleOptions(flushEnded func()) *pebble.Options {
	o := &pebble.Options{
		FS:                 s.options.FS,
		Logger:             pebbleLog(s.options.Log),
		FormatMajorVersion: pebble.FormatTableFormatV6,
		DisableWAL:         true,

		// Pebble takes its memtables out of the cache's budget.
		CacheSize:                   s.options.CacheBytes/4 + memTablesInUse*memTableBytes,
		MemTableSize:                memTableBytes,
		MemTableStopWritesThreshold: 4,

		// Only the index piles up in level 0, and only reads of the past look at it, so many
		// flushes may wait there and be merged at once.
		L0CompactionThreshold:      32,
		L0StopWritesThreshold:      1000,
		LBaseMaxBytes:              64 << 20,
		FlushSplitBytes:            1 << 30,
		CompactionConcurrencyRange: func() (lower, upper int) { return 1, 2 },

		EventListener: &pebble.EventListener{
			FlushEnd: func(pebble.FlushInfo) { flushEnded() },
			// Pebble would try a failed flush or compaction again for ever.
			BackgroundError: func(err error) {
				if !errors.Is(err, pebble.ErrCancelledCompaction) {
					s.fail(storageError("flush or compact", err))
				}
			},
			// Pebble would end the process. The read that met the damage fails instead.
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				s.options.Log(true, fmt.Sprintf("%s is damaged: %v", info.Path, info.Details))
			},
		},
	}
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	for level := range o.Levels {
		o.TargetFileSizes[level] = 2 * memTableBytes
		o.Levels[level].BlockSize = 4 << 10
	}
	o.Experimental.ReadSamplingMultiplier = -1 // reads never cause a rewrite
	o.Experimental.SpanPolicyFunc = splitAroundHistory
	return o
}

// splitAroundHistory gives history files of its own. Each then lies past all earlier ones,
// overlaps nothing and need not be merged.
func splitAroundHistory(start []byte) (policy pebble.SpanPolicy, end []byte, err error) {
	switch {
	case len(start) == 0 || start[0] < spaceHistory:
		end = []byte{spaceHistory}
	case start[0] == spaceHistory:
		end = []byte{spaceHistory + 1}
	}
	return policy, end, nil
}

// pebbleLog is Options.Log as a pebble.Logger.
type pebbleLog func(severe bool, line string)

func (l pebbleLog) Infof(format string, args ...any) { l(false, fmt.Sprintf(format, args...)) }

func (l pebbleLog) Errorf(format string, args ...any) { l(true, fmt.Sprintf(format, args...)) }

// Fatalf must not return: Pebble calls it when it cannot tell what is on disk.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.Errorf(format, args...)
	panic(storageError("pebble", fmt.Errorf(format, args...)))
}

package memory

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

// Pressure is how near the process is to being killed.
type Pressure int32

const (
	// Ample refuses nothing.
	Ample Pressure = iota
	// Short refuses what adds to the data.
	Short
	// Exhausted also refuses reads and new watches.
	Exhausted
)

const (
	sampleInterval = 20 * time.Millisecond
	// Under pressure a collection is forced after leastPause, or pauseFactor times as long as the last one took.
	leastPause, pauseFactor = time.Second, 4
	warningInterval         = time.Minute
)

// A Monitor compares the process's memory with its cgroup's limit. Nothing is killed at
// GOMEMLIMIT, so that causes no pressure.
type Monitor struct {
	limit    Limit
	log      *zap.Logger
	pressure atomic.Int32
}

// NewMonitor returns a monitor that follows the memory while Run runs.
func NewMonitor(limit Limit, log *zap.Logger) *Monitor { return &Monitor{limit: limit, log: log} }

// Pressure is cheap.
func (m *Monitor) Pressure() Pressure { return Pressure(m.pressure.Load()) }

// Exhausted reports whether the pressure is at its highest.
func (m *Monitor) Exhausted() bool { return m.Pressure() == Exhausted }

// Run returns when ctx ends, or at once if there is no limit.
func (m *Monitor) Run(ctx context.Context) {
	if m.limit.Cgroup == None {
		return
	}
	var collectAt, warnAt time.Time
	for gauge := newGauge(); ; {
		use := gauge.read()
		pressure := m.limit.pressure(use)
		m.pressure.Store(int32(pressure))
		if now := time.Now(); pressure != Ample && now.After(collectAt) {
			if now.After(warnAt) {
				warnAt = now.Add(warningInterval)
				m.log.Warn("memory is near its limit, so new work is refused; delete and compact, or raise the limit",
					zap.Int64("in-use-bytes", use.needed), zap.Int64("resident-bytes", use.resident), zap.Int64("limit-bytes", m.limit.Cgroup))
			}
			// A member that refuses work makes little garbage, and Go would not soon notice what has become free.
			debug.FreeOSMemory()
			collectAt = time.Now().Add(max(leastPause, pauseFactor*time.Since(now)))
			continue
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(m.limit.pause(use)):
		}
	}
}

// usage is the bytes that Go has from the system, and those of them that a collection would not free.
type usage struct{ resident, needed int64 }

func (l Limit) pressure(u usage) Pressure {
	switch {
	case u.resident > l.percent(exhaustedPercent), u.needed > l.percent(softPercent):
		return Exhausted
	case u.needed > l.percent(shortPercent):
		return Short
	default:
		return Ample
	}
}

// pause lets a member that is far from its limit sleep, for as long as it would take to get there at 2 GB/s.
func (l Limit) pause(u usage) time.Duration {
	return min(max(time.Duration(l.percent(shortPercent)-u.resident)/2, sampleInterval), time.Second)
}

type gauge []metrics.Sample

func newGauge() gauge {
	return gauge{
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}, {Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/unused:bytes"}, {Name: "/gc/heap/live:bytes"},
	}
}

func (g gauge) read() usage {
	metrics.Read(g)
	value := func(i int) int64 { return int64(g[i].Value.Uint64()) }
	total, released, free, objects, unused, live := value(0), value(1), value(2), value(3), value(4), value(5)
	return usage{resident: total - released, needed: total - released - free - objects - unused + live}
}

package memory

import (
	"errors"
	"math"
	"runtime/debug"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// None is the limit where there is none, as Go's runtime has it.
const None = math.MaxInt64

// Limit is the memory that the process may take, in bytes.
type Limit struct {
	// Cgroup is where the kernel kills the process, and Go is GOMEMLIMIT. Either may be None.
	Cgroup, Go int64
}

// OfProcess returns the limit that the process had when it first asked. An error says why the
// cgroup's could not be read, which is then None.
var OfProcess = sync.OnceValues(func() (Limit, error) {
	limit := Limit{Cgroup: None, Go: debug.SetMemoryLimit(-1)}
	switch bytes, err := memlimit.FromCgroup(); {
	case err == nil:
		limit.Cgroup = int64(min(bytes, None))
	case !errors.Is(err, memlimit.ErrNoLimit) && !errors.Is(err, memlimit.ErrNoCgroup) && !errors.Is(err, memlimit.ErrCgroupsNotSupported):
		return limit, err
	}
	return limit, nil
})

// Bytes is the lower of the two limits.
func (l Limit) Bytes() int64 { return min(l.Cgroup, l.Go) }

// The steps on the way to a cgroup's limit, in percent of it. The rest is for the program's own
// pages, for what the kernel holds, and for the calls that are under way.
const (
	// shortPercent is of what is in use. Above it the collector would have little room to work in.
	shortPercent = 75
	// softPercent is Go's soft limit, and exhaustedPercent shows that Go could not keep to it. They include garbage.
	softPercent, exhaustedPercent = 85, 90
)

func (l Limit) percent(p int64) int64 { return l.Cgroup / 100 * p }

// Soft is the limit for Go's collector. GOMEMLIMIT wins.
func (l Limit) Soft() int64 {
	if l.Go != None || l.Cgroup == None {
		return l.Go
	}
	return l.percent(softPercent)
}

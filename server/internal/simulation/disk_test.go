package simulation

import (
	"math/rand/v2"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// disk is a store's file system for the life of one process. Its faults strike at syncs, whose
// order is the same in each run of a seed, unlike that of the removals in Pebble's background.
type disk struct {
	mem *vfs.MemFS

	mu      sync.Mutex
	failing bool
	// The power fails before the sync that brings syncsLeft to zero, and leaves image.
	syncsLeft   int
	keptPercent int
	image       *vfs.MemFS
}

func (d *disk) fs() vfs.FS { return errorfs.Wrap(d.mem, errorfs.InjectorFunc(d.before)) }

func (d *disk) before(op errorfs.Op) error {
	if op.Kind != errorfs.OpFileSync && op.Kind != errorfs.OpFileSyncData {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.syncsLeft--; d.syncsLeft == 0 {
		d.cutPower()
	}
	if d.failing && strings.HasSuffix(op.Path, ".sst") {
		return errorfs.ErrInjected
	}
	return nil
}

// cutPower keeps all or none of what is not synced. MemFS would choose a part in the order of a
// map, which no seed repeats.
func (d *disk) cutPower() {
	if d.image == nil {
		d.image = d.mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: d.keptPercent, RNG: rand.New(rand.NewPCG(0, 0))})
	}
}

func (d *disk) with(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

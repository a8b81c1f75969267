package simulation

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/consensus/consensustest"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/kv"
	"github.com/quorate-db/quorate/server/internal/lease"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// electionTimeout is the simulator's.
const electionTimeout = time.Second

// replica is the shipped machine and store of one member.
type replica struct {
	consensustest.Host
	model *model
	files *vfs.MemFS
	*process
}

// process is what a crash takes away.
type process struct {
	*machine.Machine
	disk   *disk
	store  *mvcc.Store
	leases *lease.State
	// running holds the commands of the present batch that have yet to be applied.
	running []consensustest.Command

	term   consensus.Term
	tenure *lease.Tenure
	shrink time.Duration
}

// newCluster returns the maker of one run's replicas.
func newCluster() func(consensustest.Host) consensustest.Replica {
	m := newModel()
	return func(h consensustest.Host) consensustest.Replica {
		return &replica{Host: h, model: m, files: vfs.NewCrashableMem()}
	}
}

func failf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](result T, err error) T {
	check(err)
	return result
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func (r *replica) Start() {
	r.process = &process{
		disk:   &disk{mem: r.files, keptPercent: pick(r.Random, 0, 0, 100)},
		leases: &lease.State{Now: func() time.Time { return time.Unix(0, 0).Add(r.Clock()) }},
	}
	r.store = must(mvcc.Open("store", mvcc.Options{FS: r.disk.fs(), CacheBytes: pick[int64](r.Random, 2<<10, 1<<20), Foreground: true}))
	r.Machine = must(machine.New(r.store, judged{kv.NewApplier(r.leases.Exists), r}, judged{r.leases, r}))
	check(r.awaitSweep())
}

// awaitSweep leaves nothing running in the background that a flush could race with.
func (r *replica) awaitSweep() error {
	return r.store.WaitCompacted(context.Background(), r.store.Compacted())
}

func (r *replica) Crash(power bool) {
	if r.store.Checkpoint().Position > r.store.Flushed() {
		r.Reach("store loses unflushed writes")
	}
	if power {
		r.disk.with(r.disk.cutPower)
	}
	_ = r.store.Close() // It writes nothing, and only ends the goroutines.
	r.files, r.process = cmp.Or(r.disk.image, r.files), nil
}

func (r *replica) Wipe() { r.files = vfs.NewCrashableMem() }

// Doom counts on a flush having about three syncs, and a restore about twenty.
func (r *replica) Doom() {
	r.disk.with(func() { r.disk.syncsLeft = 1 + r.Random.IntN(pick(r.Random, 4, 24)) })
}

func (r *replica) FailSyncs() { r.disk.with(func() { r.disk.failing = true }) }

func (r *replica) Apply(commands []consensustest.Command, through consensus.Checkpoint) error {
	plain := make([]consensus.Command, len(commands))
	for i, c := range commands {
		plain[i] = c.Command
	}
	r.running = commands
	if _, err := r.Machine.Apply(plain, through); err != nil {
		return err
	}
	return r.awaitSweep()
}

// judged is a part whose every command is held against the model.
type judged struct {
	machine.Part
	*replica
}

func (j judged) Handlers() map[commandpb.Kind]machine.Handler {
	handlers := j.Part.Handlers()
	for kind, apply := range handlers {
		handlers[kind] = func(c *machine.Command) (machine.Result, error) {
			result, err := apply(c)
			if err == nil {
				j.model.judge(j.replica, j.running[0].Number, kind, c, result)
				j.running = j.running[1:]
			}
			return result, err
		}
	}
	return handlers
}

func (r *replica) Flush() error {
	merge := r.Random.IntN(4) == 0
	if err := r.Machine.Flush(); err != nil || !merge {
		return err
	}
	r.Reach("store merges its files")
	return r.store.Defragment(context.Background())
}

func (r *replica) Snapshot() []byte {
	snapshot := must(r.Machine.Snapshot())
	var stream bytes.Buffer
	must(snapshot.WriteTo(&stream))
	check(snapshot.Close())
	return stream.Bytes()
}

func (r *replica) Restore(snapshot []byte) error {
	if err := r.Machine.Restore(bytes.NewReader(snapshot)); err != nil {
		return err
	}
	r.Reach("store restored")
	return r.awaitSweep()
}

func (r *replica) Hash() uint64 {
	r.checkRange(0)
	h := must(r.store.Hash(context.Background()))
	return uint64(h.Sum)<<32 | uint64(uint16(h.Current))<<16 | uint64(uint16(h.Compacted))
}

// Duty plays the part of lease.Expiry. Half the tenures see the election timeout and the silence
// shrunk alike. That shortens only their grace, so that leases also expire amid frequent elections.
func (r *replica) Duty(term consensus.Term, silence time.Duration) []byte {
	if term != r.term {
		if r.term != 0 {
			r.tenure.End()
		}
		r.term, r.shrink = term, pick[time.Duration](r.Random, 1, 10)
		r.tenure = r.leases.Lead(electionTimeout / r.shrink)
	}
	if term == 0 {
		return nil
	}
	kind, body := r.tenure.Next(silence / r.shrink)
	if body == nil {
		return nil
	}
	return must(machine.Encode(kind, nil, body))
}

func (r *replica) Done() { r.tenure.Applied() }

func (r *replica) Owes() string {
	if len(r.model.leases) > 0 {
		return "has leases that never expire"
	}
	return ""
}

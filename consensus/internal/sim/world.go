package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

const (
	heartbeat       = 100 * time.Millisecond
	electionTimeout = time.Second
)

// world is one simulated cluster with its clients.
type world struct {
	settings
	random *rand.Rand
	now    time.Duration
	events events
	serial int
	// fastest always runs at the rate of the fastest clock.
	fastest clock
	// stormy says that new faults may come. Those that have struck are over at faultsEnd.
	stormy    bool
	faultsEnd time.Duration
	// timersOff keeps the members from stepping unless something happens to them.
	timersOff bool

	newReplica func(Host) Replica
	founding   wire.Membership
	members    []*member
	network    network
	referee    *referee
	commands   uint64
	// repairing holds the members that have lost their past, and have not synced a promise since.
	repairing []*member
	scratch   []byte

	trace   io.Writer
	reached map[string]int
}

// settings is what a seed fixes for a whole run.
type settings struct {
	voters     int
	leaseReads bool
	// adaptive is core.Config.Adaptive. level is the cluster's.
	adaptive bool
	level    wire.Level
	limits   core.Limits
	// latency and syncTime are the usual times for a message and for a sync.
	latency, syncTime time.Duration
	// drift is how far each clock's rate may be from true.
	drift float64
	// During stormTime, requests come about requestGap apart.
	stormTime, requestGap time.Duration
	// stepsTwice has each step checked by a second, which takes a sixth of the time.
	stepsTwice bool
	// flushChance is the chance of a flush after each batch.
	flushChance float64
}

func newWorld(seed uint64, s settings, newReplica func(Host) Replica, trace io.Writer) *world {
	if newReplica == nil {
		newReplica = newLight
	}
	w := &world{
		settings: s, random: rand.New(rand.NewPCG(seed, 1)), newReplica: newReplica,
		founding: wire.Membership{Epoch: 1, Level: s.level}, trace: trace, reached: map[string]int{},
	}
	for i := range s.voters {
		w.founding.Peers = append(w.founding.Peers, wire.Peer{ID: firstMember + prdt.Member(i)})
	}
	w.referee = newReferee(w)
	return w
}

// found starts the first members.
func (w *world) found() {
	for _, p := range w.founding.Peers {
		w.add(p.ID, w.founding)
	}
}

// Members are numbered from here, so that they print as a, b and c.
const firstMember prdt.Member = 0xa

// violation is the panic with which a failed check ends a run.
type violation string

func (w *world) failf(format string, args ...any) {
	panic(violation(fmt.Sprintf(format, args...)))
}

// guard runs f and turns a failed check, or a panic of the code under test, into an error.
func (w *world) guard(f func()) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("at %v: %v", w.now, r)
		}
	}()
	f()
	return nil
}

func (w *world) check(err error) {
	if err != nil {
		w.failf("%v", err)
	}
}

func (w *world) logf(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%12v  %s\n", w.now, fmt.Sprintf(format, args...))
	}
}

// encode returns an encoding in memory of its own, which it allocates once.
func (w *world) encode(appendTo func([]byte) []byte) []byte {
	w.scratch = appendTo(w.scratch[:0])
	return slices.Clone(w.scratch)
}

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

// upTo returns a time from zero to d.
func (w *world) upTo(d time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(d) + 1))
}

// about returns a time near d.
func (w *world) about(d time.Duration) time.Duration { return d/2 + w.upTo(d) }

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func (w *world) shuffled() []*member {
	order := slices.Clone(w.members)
	w.random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	return order
}

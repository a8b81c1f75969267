package sim

import (
	"container/heap"
	"fmt"
	"hash"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

const (
	heartbeat       = 100 * time.Millisecond
	electionTimeout = time.Second
)

// Result describes a run.
type Result struct {
	// Digest covers every message and its time. Two runs of one seed have the same.
	Digest uint64
	// Reached counts how often each path of interest was taken.
	Reached map[string]int
}

// world is one simulated cluster with its clients.
type world struct {
	settings
	random *rand.Rand
	now    time.Duration
	events events
	serial int

	founding wire.Membership
	members  []*member
	network  network
	referee  *referee
	commands uint64

	trace   io.Writer
	digest  hash.Hash64
	reached map[string]int
}

// settings is what a seed fixes for a whole run.
type settings struct {
	voters     int
	leaseReads bool
	limits     core.Limits
	// latency and syncTime are the usual times for a message and for a sync.
	latency, syncTime time.Duration
	// drift is how far each clock's rate may be from true.
	drift float64
}

func newWorld(seed uint64, s settings, trace io.Writer) *world {
	w := &world{
		settings: s, random: rand.New(rand.NewPCG(seed, 1)),
		founding: wire.Membership{Epoch: 1}, network: network{links: map[route]*link{}},
		trace: trace, digest: fnv.New64a(), reached: map[string]int{},
	}
	for i := range s.voters {
		w.founding.Peers = append(w.founding.Peers, wire.Peer{ID: firstMember + prdt.Member(i)})
	}
	w.referee = newReferee(w)
	for _, p := range w.founding.Peers {
		w.add(p.ID, w.founding)
	}
	return w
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

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

// upTo returns a time from zero to d.
func (w *world) upTo(d time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(d) + 1))
}

// about returns a time near d.
func (w *world) about(d time.Duration) time.Duration { return d/2 + w.upTo(d) }

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func (w *world) after(d time.Duration, do func()) {
	w.serial++
	heap.Push(&w.events, event{w.now + d, w.serial, do})
}

// runUntil takes events until a condition holds, and reports whether it did within the limit.
func (w *world) runUntil(limit time.Duration, condition func() bool) bool {
	for end := w.now + limit; !condition(); {
		if len(w.events) == 0 || w.events[0].at > end {
			w.now = end
			return false
		}
		e := heap.Pop(&w.events).(event)
		w.now = e.at
		e.do()
	}
	return true
}

func (w *world) runFor(d time.Duration) { w.runUntil(d, func() bool { return false }) }

type event struct {
	at     time.Duration
	serial int
	do     func()
}

// events is a heap by time, and among equals by order of making.
type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].serial < e[j].serial
}
func (e *events) Push(x any) { *e = append(*e, x.(event)) }
func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}

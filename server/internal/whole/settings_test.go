package whole

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"time"
)

// settings are what a seed chooses before its faults.
type settings struct {
	members  int
	readMode string
	// election is the election timeout, or zero for the default.
	election time.Duration
	// delay and sync are the longest that a write to the network and a sync of the journal usually take.
	delay, sync time.Duration
	auth        bool
	// valueBytes is the size of the largest values. Large ones fill segments of the journal.
	valueBytes int
}

func choose(r *dice) settings {
	return settings{
		members:    pick(r, 1, 3, 3, 3, 5, 5),
		readMode:   pick(r, "lease", "quorum"),
		election:   pick(r, 0, 300*time.Millisecond, time.Second),
		delay:      pick(r, 0, 200*time.Microsecond, 2*time.Millisecond, 20*time.Millisecond),
		sync:       pick(r, 0, time.Millisecond, 10*time.Millisecond),
		auth:       r.oneIn(2),
		valueBytes: pick(r, 100, 100, 2<<10, 2<<10, 2<<10, 24<<10),
	}
}

func (s settings) flags() []string {
	flags := []string{"--read-mode", s.readMode, "--watch-progress-notify-interval=1s"}
	if ms := s.election.Milliseconds(); ms != 0 {
		flags = append(flags, fmt.Sprint("--election-timeout=", ms), fmt.Sprint("--heartbeat-interval=", ms/10))
	}
	return flags
}

func (s settings) String() string {
	return fmt.Sprintf("%d members with %v, delays of %v, syncs of %v, auth %v, values of %d bytes", s.members, s.flags(), s.delay, s.sync, s.auth, s.valueBytes)
}

// dice make random choices, for any goroutine.
type dice struct {
	mu     sync.Mutex
	random *rand.Rand
}

func newDice(seed uint64) *dice { return &dice{random: rand.New(rand.NewPCG(seed, 0))} }

func (d *dice) below(n int) int { return int(d.upTo(time.Duration(n - 1))) }

func (d *dice) upTo(most time.Duration) time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	return time.Duration(d.random.Int64N(int64(most) + 1))
}

func (d *dice) oneIn(n int) bool { return d.below(n) == 0 }

// fork returns dice whose throws do not depend on when these are thrown.
func (d *dice) fork() *dice { return newDice(uint64(d.upTo(1 << 62))) }

func pick[T any](d *dice, from ...T) T { return from[d.below(len(from))] }

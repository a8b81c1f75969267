package faults

import (
	"runtime"
	"sync"
	"testing"
	"time"
)

const (
	sampleEvery = 100 * time.Millisecond
	// busy is the lag at which no further round begins, and slow that at which a cluster may keep no leader.
	busy, slow = 10 * time.Millisecond, electionTimeout / 5
	// alwaysAdmitted rounds may run however busy the machine is.
	alwaysAdmitted = 2
)

// A machine tells how late this process gets to run. All traffic between members passes
// through it, so with too many rounds at once no heartbeat would be in time.
type machine struct {
	door sync.Mutex // held by the round that is next

	mu      sync.Mutex
	samples []sample
	running int
}

type sample struct {
	at  time.Time
	lag time.Duration
}

func watchMachine(t *testing.T) *machine {
	m := &machine{}
	var sampling sync.WaitGroup
	t.Cleanup(sampling.Wait)
	sampling.Go(func() {
		for t.Context().Err() == nil {
			due := time.Now().Add(sampleEvery)
			time.Sleep(sampleEvery)
			runtime.Gosched() // A timer's goroutine would jump the queue.
			m.mu.Lock()
			m.samples = append(m.samples, sample{time.Now(), time.Since(due)})
			m.mu.Unlock()
		}
	})
	return m
}

// lag returns the mean over the last while.
func (m *machine) lag(while time.Duration) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	var sum, count time.Duration
	for i := len(m.samples) - 1; i >= 0 && (count == 0 || time.Since(m.samples[i].at) < while); i-- {
		sum, count = sum+m.samples[i].lag, count+1
	}
	return sum / max(count, 1)
}

func (m *machine) wasSlow(while time.Duration) bool { return m.lag(while) > slow }

// admit waits until the machine has room for another round, which lasts as long as t.
func (m *machine) admit(t *testing.T) {
	m.door.Lock()
	defer m.door.Unlock()
	for m.add(0) >= alwaysAdmitted {
		if time.Sleep(5 * sampleEvery); m.lag(2*time.Second) < busy {
			break
		}
	}
	m.add(1)
	t.Cleanup(func() { m.add(-1) })
}

// add changes the number of running rounds, and returns it.
func (m *machine) add(rounds int) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.running += rounds
	return m.running
}

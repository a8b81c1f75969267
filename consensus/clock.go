package consensus

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

func readClock(id int32) time.Duration {
	var t unix.Timespec
	if err := unix.ClockGettime(id, &t); err != nil {
		panic(fmt.Sprintf("consensus: reading the clock: %v", err))
	}
	return time.Duration(t.Nano())
}

// keepTime steps the core when its timers run out, and when callers have queued work.
// Callers that come at about the same time thus share a step, and its messages.
func (n *Node[R]) keepTime() error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var armed time.Duration
	for {
		select {
		case <-n.done:
			return nil
		case <-n.nudged:
		case <-timer.C:
			armed = 0
		}
		flushed := n.machine.Flushed()
		n.mu.Lock()
		n.core.Applied(0, flushed)
		at, wake := n.step()
		if armed == 0 || wake < armed {
			armed = wake
			timer.Reset(wake - at)
		}
		n.alarm = armed
		gone := (n.removed || n.core.Retired()) && n.applier.idle()
		n.mu.Unlock()
		if gone {
			return ErrRemoved
		}
	}
}

// signal wakes the goroutine that waits on a channel with room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

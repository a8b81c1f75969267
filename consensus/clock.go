package consensus

import (
	"time"

	"github.com/quorate-db/quorate/internal/host"
)

func now() time.Duration { return host.Uptime() }

// keepTime steps the core when its timers run out, and when callers have queued work.
// Callers that come at about the same time thus share a step, and its messages.
func (n *Node[R]) keepTime() error {
	defer n.timer.Stop()
	for {
		rang := false
		select {
		case <-n.done:
			return nil
		case <-n.nudged:
		case <-n.timer.C:
			rang = true
		}
		if rang {
			n.consulting.giveUp(now() - n.cfg.ElectionTimeout)
		}
		flushed := n.machine.Flushed()
		n.mu.Lock()
		if rang {
			n.alarm = 0
		}
		n.core.Applied(0, flushed)
		n.step()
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

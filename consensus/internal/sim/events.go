package sim

import "time"

// event is something to do at a time. One of a process dies with it, and waits while it is paused.
type event struct {
	at      time.Duration
	serial  int
	process *process
	do      func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.serial < other.serial
}

// events is a heap by time, and among equals by order of making. With container/heap each
// event would cost two allocations.
type events []event

func (h *events) push(e event) {
	*h = append(*h, e)
	i := len(*h) - 1
	for ; i > 0 && e.before(&(*h)[(i-1)/2]); i = (i - 1) / 2 {
		(*h)[i] = (*h)[(i-1)/2]
	}
	(*h)[i] = e
}

func (h *events) pop() event {
	all, last := *h, len(*h)-1
	first, i := all[0], 0
	for child := 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && all[child+1].before(&all[child]) {
			child++
		}
		if all[last].before(&all[child]) {
			break
		}
		all[i] = all[child]
	}
	all[i], *h = all[last], all[:last]
	return first
}

func (w *world) after(d time.Duration, do func()) { w.schedule(d, nil, do) }

func (w *world) schedule(d time.Duration, p *process, do func()) {
	w.serial++
	w.events.push(event{w.now + d, w.serial, p, do})
}

// runUntil takes events until a condition holds, and reports whether it did within the limit.
func (w *world) runUntil(limit time.Duration, condition func() bool) bool {
	for end := w.now + limit; !condition(); {
		if len(w.events) == 0 || w.events[0].at > end {
			w.now = end
			return false
		}
		switch e := w.events.pop(); {
		case e.process == nil:
			w.now = e.at
			e.do()
		case e.process.member.process == e.process:
			w.now = e.at
			e.process.member.now(e.do)
		}
	}
	return true
}

func (w *world) runFor(d time.Duration) { w.runUntil(d, func() bool { return false }) }

func (w *world) repeat(until, every time.Duration, do func()) {
	if d := w.upTo(2 * every); w.now+d < until {
		w.after(d, func() {
			do()
			w.repeat(until, every, do)
		})
	}
}

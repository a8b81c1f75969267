package transport

import "sync"

// maxIdleWorkers bounds the goroutines that are kept for later tasks.
const maxIdleWorkers = 512

// A task is a call to serve, or a connection to read or write.
type task interface{ run() }

// workers runs each task at once, on a goroutine whose stack has already grown if there is one.
// It takes the one that was used last, so that a light load keeps few of them warm.
type workers struct {
	mu      sync.Mutex
	idle    []chan task
	stopped bool
}

func (w *workers) start(t task) {
	w.mu.Lock()
	last := len(w.idle) - 1
	if last < 0 {
		w.mu.Unlock()
		go w.work(t)
		return
	}
	next := w.idle[last]
	w.idle = w.idle[:last]
	w.mu.Unlock()
	next <- t
}

func (w *workers) work(t task) {
	next := make(chan task, 1)
	for ; t != nil; t = <-next {
		if t.run(); !w.rest(next) {
			return
		}
	}
}

func (w *workers) rest(next chan task) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped || len(w.idle) == maxIdleWorkers {
		return false
	}
	w.idle = append(w.idle, next)
	return true
}

func (w *workers) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, next := range w.idle {
		close(next)
	}
	w.idle, w.stopped = nil, true
}

package proxy

import (
	"context"
	"sync"
	"time"
)

// A Link is one direction of the path between two hosts, shared by all their
// connections. The zero Link delivers at once.
type Link struct {
	mu     sync.Mutex
	delay  time.Duration
	mended chan struct{} // non-nil while the link is cut
}

// SetDelay sets the one-way delay of bytes sent from now on.
func (l *Link) SetDelay(d time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.delay = d
}

// Cut holds back everything on the link until Mend.
func (l *Link) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.mended == nil {
		l.mended = make(chan struct{})
	}
}

// Mend undoes Cut.
func (l *Link) Mend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.mended != nil {
		close(l.mended)
		l.mended = nil
	}
}

// arrival returns when bytes sent now are due.
func (l *Link) arrival() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Now().Add(l.delay)
}

// await blocks until the link is whole, or ctx ends.
func (l *Link) await(ctx context.Context) error {
	l.mu.Lock()
	mended := l.mended
	l.mu.Unlock()
	if mended != nil {
		select {
		case <-mended:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

package transport

import (
	"sync/atomic"
	"time"
)

// loanPatience is how often the server looks for readers that are stuck in other work.
const loanPatience = 250 * time.Millisecond

// A loan is a reader's turn at other work that should be brief: a quick call, or a small write.
// That spares waking another thread. But a client may read nothing until it has been read, so
// if the work waits, the loan is forfeited and another goroutine becomes the reader.
type loan struct {
	conn   *conn
	number uint64
}

// lender is a connection's loans.
type lender struct {
	// lent is the number of the open loan, or zero.
	lent atomic.Uint64
	// loans belongs to the reader, and noticed to forfeitLateLoans.
	loans, noticed uint64
}

func (c *conn) lend() loan {
	c.loans++
	l := loan{c, c.loans}
	c.lent.Store(l.number)
	return l
}

// end reports whether the loan was still open. For its own goroutine: whether that is still the reader.
func (l loan) end() bool {
	return l.conn != nil && l.conn.lent.Load() == l.number && l.conn.lent.CompareAndSwap(l.number, 0)
}

// forfeit does nothing to a loan that is over, or to the zero loan.
func (l loan) forfeit() {
	if l.end() {
		l.conn.server.workers.start((*reader)(l.conn))
	}
}

// forfeitLateLoans runs until the server has stopped. A timer for each loan would cost the wake-up that it saves.
func (s *Server) forfeitLateLoans() {
	ticker := time.NewTicker(loanPatience)
	defer ticker.Stop()
	for {
		select {
		case <-s.stopped:
			return
		case <-ticker.C:
		}
		s.mu.Lock()
		for c := range s.conns {
			open := c.lent.Load()
			if open != 0 && open == c.noticed {
				loan{c, open}.forfeit()
			}
			c.noticed = open
		}
		s.mu.Unlock()
	}
}

package transport

import "sync/atomic"

const (
	// unreadStride is the step in which a connection tells the server what it holds. So one
	// whose client keeps up touches nothing that is shared.
	unreadStride = 32 << 10
	// answerOverhead is about the memory of an answer, and of its call, beside its buffer.
	answerOverhead = 512
	// hangUpFactor is how far calls that were under way may take the sum past Config.UnreadBytes.
	hangUpFactor = 8
)

// unread is the sum of the answers that the server has encoded and clients have not taken.
// Encoded and Tracked messages are their senders' to count.
type unread struct {
	bytes atomic.Int64
	// holders counts the connections that have a part in bytes.
	holders atomic.Int64
}

// unreadPart is one connection's. It is guarded by conn.mu.
type unreadPart struct{ held, told int64 }

// weight is what a message counts as unread.
func (m *message) weight() int64 {
	if m.buffer == nil {
		return 0
	}
	return int64(cap(m.buffer.bytes)) + answerOverhead
}

// The methods below need mu.

func (c *conn) countUnread(bytes int64) {
	part, all := &c.unread, &c.server.unread
	part.held += bytes
	now := part.held - part.held%unreadStride
	if now == part.told {
		return
	}
	if part.told == 0 {
		all.holders.Add(1)
	} else if now == 0 {
		all.holders.Add(-1)
	}
	all.bytes.Add(now - part.told)
	if part.told = now; bytes > 0 && c.holdsTooMuch(hangUpFactor) && !c.evicted {
		c.evicted = true
		go c.server.cfg.Evicted(c.socket.RemoteAddr())
		go c.hangUp() // To close TLS may wait.
	}
}

// holdsTooMuch reports whether the sum is past so many times its limit, and this connection has more than an equal share of that.
func (c *conn) holdsTooMuch(times int64) bool {
	if c.unread.told == 0 {
		return false
	}
	all, limit := &c.server.unread, times*int64(c.server.cfg.UnreadBytes)
	return limit > 0 && all.bytes.Load() > limit && c.unread.told*all.holders.Load() > limit
}

// letGo ends the hold on a message that was queued.
func (c *conn) letGo(m *message) {
	c.countUnread(-m.weight())
	m.release()
}

package wire

import (
	"errors"
	"maps"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/prdt"
)

// At most maxComplaints distinct failures are logged in one complaintPeriod.
const (
	maxComplaints   = 256
	complaintPeriod = time.Minute
)

// reportFailure tells the Handler of a refusal, and logs a failure to connect unless that has been done.
func (t *Transport) reportFailure(peer prdt.Member, address string, err error) {
	if t.ctx.Err() != nil {
		return
	}
	refused, byPeer := errors.AsType[refusedError](err)
	if t.complaints.isNew(complaint{peer, byPeer, rootCause(err).Error()}) {
		t.log.Warn("peer connection failed", zap.Stringer("peer", peer), zap.String("address", address), zap.Error(err))
	}
	if byPeer && peer != 0 {
		t.config.Handler.Refused(peer, refused.why)
	}
}

// rootCause drops the wrapping, which has port numbers that differ on each try.
func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}

type complaint struct {
	peer   prdt.Member
	byPeer bool
	cause  string
}

// complaints remembers what has been logged about each peer since it was last connected.
type complaints struct {
	mu    sync.Mutex
	made  map[complaint]bool
	since time.Time
}

func (c *complaints) isNew(next complaint) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made == nil || len(c.made) == maxComplaints && time.Since(c.since) > complaintPeriod {
		c.made, c.since = map[complaint]bool{}, time.Now()
	}
	if c.made[next] || len(c.made) == maxComplaints {
		return false
	}
	c.made[next] = true
	return true
}

func (c *complaints) forget(peer prdt.Member) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.made, func(old complaint, _ bool) bool { return old.peer == peer })
}

package budget

import (
	"container/list"
	"sync"
	"time"

	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/mvcc"
)

// Small is the room that any answer has without a Claim.
const Small = mvcc.FixedRoom(64 << 10)

// patience is how long a client may move nothing while others need the memory that it holds.
const patience = 10 * time.Second

// Answers is the memory for answers that are not Small. Pages and large values have a lane of
// their own, so that they do not queue behind whole lists.
type Answers struct {
	log          *zap.Logger
	mediumBytes  int64 // the largest claim of the medium lane
	largestBytes int64
	relays       sync.Map // of *Relay, by ticket

	mu            sync.Mutex // guards the lanes and all claims
	medium, large lane
}

// NewAnswers shares out so many bytes among large answers, and a quarter more among medium ones.
// One answer may take as much as largest.
func NewAnswers(bytes, largest int64, log *zap.Logger) *Answers {
	return &Answers{
		log: log, mediumBytes: bytes / 32, largestBytes: largest,
		medium: lane{size: bytes / 4, holders: map[*Claim]struct{}{}},
		large:  lane{size: bytes, holders: map[*Claim]struct{}{}},
	}
}

// Largest is the most that one answer may take. It then has its lane to itself.
func (a *Answers) Largest() int64 { return a.largestBytes }

func (a *Answers) errTooLarge() error {
	return status.Errorf(codes.ResourceExhausted,
		"quorate: the answer would take more than %d bytes of memory; ask for fewer keys at a time, or raise --answer-memory-bytes", a.largestBytes)
}

func (a *Answers) laneFor(bytes int64) *lane {
	if bytes <= a.mediumBytes {
		return &a.medium
	}
	return &a.large
}

// evictStalled hangs up on the clients that keep a turn waiting, if it is the next.
func (a *Answers) evictStalled(l *lane, t *turn) {
	var stalled []*Claim
	a.mu.Lock()
	if next := l.queue.Front(); next != nil && next.Value == t {
		for c := range l.holders {
			if c.stalled() {
				stalled = append(stalled, c)
			}
		}
	}
	a.mu.Unlock()
	for _, c := range stalled {
		a.log.Warn("hanging up on a client that does not read its answer, while others wait for the memory", zap.String("client", c.client.name))
		c.client.hangUp()
		c.vacate()
	}
}

// lane is a number of bytes, and the line for them.
type lane struct {
	size, used int64
	holders    map[*Claim]struct{}
	queue      list.List // of *turn
}

// turn is a place in a lane's line.
type turn struct {
	claim *Claim
	bytes int64
	come  chan struct{}
}

// admits tells whether a claim can be brought to so many bytes. One that is alone always can.
func (l *lane) admits(c *Claim, bytes int64) bool {
	others := l.used
	if c.lane == l {
		others -= c.bytes
	}
	return others == 0 || others+bytes <= l.size
}

func (l *lane) enter(c *Claim, bytes int64) {
	c.lane, c.bytes = l, bytes
	l.used, l.holders[c] = l.used+bytes, struct{}{}
}

// advance lets in those whose turn has come.
func (l *lane) advance() {
	for next := l.queue.Front(); next != nil; next = l.queue.Front() {
		t := next.Value.(*turn)
		if !l.admits(t.claim, t.bytes) {
			return
		}
		l.queue.Remove(next)
		l.enter(t.claim, t.bytes)
		close(t.come)
	}
}

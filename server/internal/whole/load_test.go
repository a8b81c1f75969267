package whole

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// No key is a prefix of another, so a prefix can name one key too.
const (
	appKeys    = "/app/"
	plainKeys  = appKeys + "plain/"
	leasedKeys = appKeys + "leased/"
	lockName   = appKeys + "lock"
	fencedKey  = appKeys + "fenced"
	secretKeys = "/secret/"
)

// A load is the clients of a world, and what they have seen.
type load struct {
	*world
	// root knows all members. apps has a client for each member, and one that knows all.
	root *clientv3.Client
	apps []*clientv3.Client

	workers, watchers crew
	hurried           chan struct{}

	// seen is the highest revision of which any client has been told.
	seen highest
	// Compactions have been asked for up to compacting, and acknowledged up to compacted.
	compacting, compacted highest
	values                atomic.Int64

	mu      sync.Mutex
	history history
	puts    map[string]*put // by their values
	// claims are checked at the end, when the history is whole.
	claims []func(*history) error
	// reached is how far each lasting watch has got.
	reached []*highest
}

type highest struct{ atomic.Int64 }

func (h *highest) raise(to int64) {
	for old := h.Load(); old < to; old = h.Load() {
		h.CompareAndSwap(old, to)
	}
}

// A crew is goroutines that stop together.
type crew struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// dismiss stops a crew. A Mutex that gives up a lock waits for as long as its client is open.
func (w *world) dismiss(c *crew) {
	c.cancel()
	defer time.AfterFunc(patience, func() {
		w.fail("a client's call has not ended for %v", patience)
		w.closeClients()
	}).Stop()
	c.running.Wait()
}

// An actor is one goroutine of the load.
type actor struct {
	*load
	dice   *dice
	client *clientv3.Client
}

// repeat has an actor take one step after another, with pauses of up to a length.
func (l *load) repeat(c *crew, client *clientv3.Client, pause time.Duration, step func(actor, context.Context)) {
	a := actor{l, l.dice.fork(), client}
	c.running.Go(func() {
		for c.ctx.Err() == nil {
			step(a, c.ctx)
			l.mu.Lock()
			hurried := l.hurried
			l.mu.Unlock()
			select {
			case <-time.After(a.dice.upTo(pause)):
			case <-hurried:
			case <-c.ctx.Done():
			}
		}
	})
}

func (l *load) hurry() {
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.hurried)
	l.hurried = make(chan struct{})
}

func newLoad(w *world) *load {
	l := &load{
		world: w, root: w.connect("root", w.machines...), hurried: make(chan struct{}), puts: map[string]*put{},
		history: history{byKey: map[string][]entry{}, told: map[int64]time.Duration{}},
	}
	for _, m := range w.machines {
		l.apps = append(l.apps, w.connect("app", m))
	}
	l.apps = append(l.apps, w.connect("app", w.machines...))
	l.workers.ctx, l.workers.cancel = context.WithCancel(context.Background())
	l.watchers.ctx, l.watchers.cancel = context.WithCancel(context.Background())
	return l
}

func (l *load) start() {
	l.repeat(&l.watchers, l.root, 100*time.Millisecond, actor.recordHistory)
	l.repeat(&l.workers, l.root, 2*time.Second, actor.compact)
	l.repeat(&l.workers, l.root, 8*time.Second, actor.saveSnapshot)
	pause := 40 * time.Millisecond * time.Duration(len(l.apps))
	for _, c := range l.apps {
		// A member that is cut off holds up a writer, just when its reads are most in doubt.
		l.repeat(&l.workers, c, pause, actor.write)
		l.repeat(&l.workers, c, pause, actor.read)
		l.repeat(&l.workers, c, time.Second, actor.holdLease)
		l.repeat(&l.workers, c, 10*pause, actor.holdLock)
		l.repeat(&l.workers, c, time.Second, actor.watchBriefly)
		l.repeat(&l.watchers, c, time.Second, actor.askProgress)
		reached := &highest{}
		l.reached = append(l.reached, reached)
		l.repeat(&l.watchers, c, 100*time.Millisecond, func(a actor, ctx context.Context) { a.watchOn(ctx, reached) })
	}
	if l.settings.auth {
		l.startGuests()
	}
}

func (l *load) stop() {
	l.dismiss(&l.workers)
	l.dismiss(&l.watchers)
}

// claim notes what must hold of the history.
func (l *load) claim(holds func(*history) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.claims = append(l.claims, holds)
}

// impatient bounds a request. Some outlast an election, and some are abandoned in the middle of one.
func (a actor) impatient(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, pick(a.dice, 200*time.Millisecond, time.Second, 3*time.Second))
}

// answered reports whether a request succeeded. It may fail only as an outage makes it, or as expected.
func (l *load) answered(what string, err error, expected ...error) bool {
	if err == nil {
		l.count(what)
		return true
	}
	l.count("requests that failed")
	code := status.Code(err)
	if etcdError, is := errors.AsType[rpctypes.EtcdError](err); is {
		code = etcdError.Code()
	}
	for _, excuse := range append(expected, context.Canceled, context.DeadlineExceeded, rpctypes.ErrInvalidAuthToken) {
		if errors.Is(err, excuse) || strings.Contains(err.Error(), excuse.Error()) {
			return false
		}
	}
	if code != codes.Unavailable && code != codes.DeadlineExceeded && code != codes.Canceled {
		l.fail("%s failed with %v: %v", what, code, err)
	}
	return false
}

// observe takes the revision of an answer, which may not be below least.
func (l *load) observe(what string, revision, least int64) {
	if l.seen.raise(revision); revision < least {
		l.fail("%s has revision %d, and must have at least %d by what clients had seen before it", what, revision, least)
	}
}

// A put is a value that a client has sent, whatever became of it.
type put struct {
	key string
	// after is a revision that had been made before it was sent.
	after int64
	// follows, unless negative, is the mod revision that the key must have had.
	follows int64
	lease   clientv3.LeaseID
	refused atomic.Bool
	// revision is where the history has it.
	revision int64
}

// newValue returns a value for one request.
func (a actor) newValue(p *put) string {
	value := fmt.Sprint("v", a.values.Add(1), " ")
	value += strings.Repeat(value, a.dice.below(pick(a.dice, 30, a.settings.valueBytes))/len(value))
	p.after = a.seen.Load()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.puts[brief(value)] = p
	return value
}

// wrote takes the answer to a put.
func (l *load) wrote(p *put, revision int64) {
	l.observe("a write", revision, p.after+1)
	l.claim(func(*history) error {
		if p.revision != revision {
			return fmt.Errorf("a write to %s was acknowledged at revision %d, and the history has it at %d", p.key, revision, p.revision)
		}
		return nil
	})
}

// explain requires each value in the history to be the work of one request.
func (l *load) explain() {
	for _, e := range l.history.changes {
		if !e.exists() || strings.HasPrefix(e.key, lockName) {
			continue
		}
		p := l.puts[e.value]
		if p == nil || p.key != e.key || p.lease != e.lease || p.revision != 0 || p.refused.Load() || e.mod <= p.after ||
			p.follows >= 0 && p.follows != l.history.entryAt(e.key, e.mod-1).mod {
			l.fail("no request explains %+v; its value is that of %+v", e, p)
			continue
		}
		p.revision = e.mod
	}
}

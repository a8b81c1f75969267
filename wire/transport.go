package wire

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/prdt"
)

// Handler is the user of a Transport. For one peer, Connected, Receive and Disconnected come in
// that order and never at once. The others may come at any time. All may call Send and SetPeers.
type Handler interface {
	// Admit decides whether to talk to a member, whichever side dialed, once version, cluster and
	// addressee have been checked. It may block on a sync. Its error travels as a Refusal.
	// It is asked once more before Connected.
	Admit(Hello) error
	// Refused is called each time that a member refuses this one.
	Refused(by prdt.Member, why *Refusal)
	// Connected says that Send now reaches a member.
	Connected(prdt.Member)
	// Disconnected says that it no longer does, and that the last frames may have been lost.
	Disconnected(prdt.Member)
	// Receive gets all whole frames read so far. It may keep each frame, but not the list.
	// An error closes the connection.
	Receive(from prdt.Member, frames [][]byte) error
	// Serve answers Open, or with a zero Hello, Ask. The other side reads io.EOF only once Serve
	// has returned nil. conn itself never gives io.EOF, so a request must say how long it is.
	Serve(from Hello, topic string, conn io.ReadWriter) error
}

// TransportConfig is what a Transport needs.
type TransportConfig struct {
	Self Hello
	// Current, if set, returns what has become of Self. Its cluster and member must stay the same.
	Current func() Hello
	// Listeners are closed by Close.
	Listeners []net.Listener
	// Dial connects to a peer. Nil is plain TCP to http://host:port, or a socket at unix://path.
	Dial    Dialer
	Handler Handler
	// Timeout is the silence after which a connection is closed; zero is 5 s. A connection that is
	// merely idle is kept open by empty frames.
	Timeout time.Duration
	Logger  *zap.Logger
	// QueueBytes is how much may wait for one peer before further frames are dropped; zero is 64 MiB.
	QueueBytes int
	// Level, if set, returns the cluster's level. A peer that supports less is refused.
	Level func() Level
	// Pages, if set, answers the HTTP requests on the listeners that are not a peer's.
	Pages http.Handler
}

const (
	defaultTimeout = 5 * time.Second
	// minPatience is the least time that a dial and a handshake each get, as Admit may sync.
	minPatience = 3 * time.Second
	// maxVisitors bounds the accepted connections that are in a handshake or being served.
	maxVisitors = 512
)

var errCrowded = errors.New("too many connections are in a handshake or being served")

// Transport carries frames between the members of a cluster. It is safe for concurrent use.
type Transport struct {
	config     TransportConfig
	log        *zap.Logger
	patience   time.Duration
	complaints complaints
	visitors   chan struct{}

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex // never held during I/O or a call of the Handler
	started bool
	listed  map[prdt.Member]*listing
	claims  map[prdt.Member]*link // the newest link, which may still wait for an older one to end
	links   map[prdt.Member]*link // between Connected and Disconnected
	tallies map[prdt.Member]*tally
}

// listing is a member that SetPeers named.
type listing struct {
	urls        []string
	stopDialing context.CancelFunc
}

// NewTransport returns a transport that does nothing until Start.
func NewTransport(config TransportConfig) *Transport {
	config.Timeout = cmp.Or(config.Timeout, defaultTimeout)
	t := &Transport{
		config:   config,
		log:      cmp.Or(config.Logger, zap.NewNop()),
		patience: max(config.Timeout, minPatience),
		visitors: make(chan struct{}, maxVisitors),
		listed:   map[prdt.Member]*listing{},
		claims:   map[prdt.Member]*link{},
		links:    map[prdt.Member]*link{},
		tallies:  map[prdt.Member]*tally{},
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	return t
}

// Start begins to accept connections and to dial the peers.
func (t *Transport) Start() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.started || t.ctx.Err() != nil {
		return
	}
	t.started = true
	for _, listener := range t.config.Listeners {
		t.running.Go(func() { t.accept(listener) })
	}
	for id, entry := range t.listed {
		t.startDialing(id, entry)
	}
}

// SetPeers says whom to dial, and ignores this member itself. It closes the connection to a member
// that the last call named and this one does not, which must then pass Admit again, and that to a
// data folder which has been replaced. It never blocks and never calls the Handler.
func (t *Transport) SetPeers(peers []Peer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.listed
	t.listed = map[prdt.Member]*listing{}
	for _, p := range peers {
		if p.ID == t.config.Self.Member || t.listed[p.ID] != nil {
			continue
		}
		entry := old[p.ID]
		if entry != nil && slices.Equal(entry.urls, p.URLs) {
			delete(old, p.ID)
		} else {
			entry = &listing{urls: slices.Clone(p.URLs), stopDialing: func() {}}
			t.startDialing(p.ID, entry)
		}
		t.listed[p.ID] = entry
		if l := t.claims[p.ID]; l != nil && l.since < p.Since {
			l.close(errFolderReplaced)
		}
	}
	for id, entry := range old {
		entry.stopDialing()
		if l := t.claims[id]; l != nil && t.listed[id] == nil {
			l.close(errUnlisted)
		}
	}
}

// startDialing needs t.mu.
func (t *Transport) startDialing(id prdt.Member, entry *listing) {
	if t.started && t.ctx.Err() == nil {
		ctx, cancel := context.WithCancel(t.ctx)
		entry.stopDialing = cancel
		t.running.Go(func() { t.keepConnected(ctx, id) })
	}
}

func (t *Transport) urls(of prdt.Member) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if entry := t.listed[of]; entry != nil {
		return entry.urls
	}
	return nil
}

// Send sends a frame to a connected member, whether or not SetPeers named it. It never blocks,
// never calls the Handler and does not keep frame. It drops a frame that is empty or larger than
// MaxFrameBytes, or when the member is not connected or 64 MiB already wait for it.
func (t *Transport) Send(to prdt.Member, frame []byte) {
	t.mu.Lock()
	l := t.links[to]
	t.mu.Unlock()
	switch {
	case len(frame) == 0:
	case l == nil:
		t.tally(to).failures.Add(1)
	case len(frame) > MaxFrameBytes:
		t.log.Error("dropped a frame that is too large", zap.Stringer("peer", to), zap.Int("bytes", len(frame)))
	case l.send(frame):
		t.log.Warn("dropping frames for a peer that does not keep up", zap.Stringer("peer", to))
	}
}

// Close closes the listeners and all connections, and waits until the Handler's calls have returned.
func (t *Transport) Close() error {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	var failures []error
	for _, listener := range t.config.Listeners {
		if err := listener.Close(); !errors.Is(err, net.ErrClosed) {
			failures = append(failures, err)
		}
	}
	t.running.Wait()
	return errors.Join(failures...)
}

func (t *Transport) handshake() handshake {
	h := handshake{self: t.config.Self, timeout: t.config.Timeout, patience: t.patience, admit: t.config.Handler.Admit}
	if t.config.Current != nil {
		h.self = t.config.Current()
	}
	if t.config.Level != nil {
		h.level = t.config.Level()
	}
	return h
}

func (t *Transport) accept(listener net.Listener) {
	for t.ctx.Err() == nil {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // such as having no file descriptor left, which may pass
			t.reportFailure(0, listener.Addr().String(), err)
			sleep(t.ctx, maxBackoff)
			continue
		}
		select {
		case t.visitors <- struct{}{}:
			t.running.Go(func() {
				t.welcome(conn)
				<-t.visitors
			})
		default:
			conn.Close()
			t.reportFailure(0, listener.Addr().String(), errCrowded)
		}
	}
}

func (t *Transport) welcome(conn net.Conn) {
	defer context.AfterFunc(t.ctx, func() { conn.Close() })()
	theirs, err := t.handshake().answer(conn, t.config.Pages)
	switch {
	case errors.Is(err, errPageServed):
		conn.Close()
	case err != nil:
		conn.Close()
		t.reportFailure(theirs.Member, conn.RemoteAddr().String(), err)
	case theirs.topic == "":
		t.attach(conn, theirs)
	default:
		t.serve(conn, theirs)
	}
}

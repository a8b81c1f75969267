package wire

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/quorate-db/quorate/prdt"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func hello(id prdt.Member) Hello { return Hello{Cluster: 7, Member: id, Folder: FolderID(100 + id)} }

// node is a transport on loopback with a Handler that records what it hears, and checks the order.
type node struct {
	*Transport
	t    testing.TB
	self Peer
	logs *observer.ObservedLogs

	admit   func(Hello) error
	receive func(from prdt.Member, frames [][]byte) error
	serve   func(Hello, string, io.ReadWriter) error

	mu        sync.Mutex
	changed   chan struct{}
	connected map[prdt.Member]bool
	connects  int
	frames    [][]byte
	refusals  []*Refusal
}

func newNode(t testing.TB, id prdt.Member, adjust ...func(*TransportConfig)) *node {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	core, logs := observer.New(zap.InfoLevel)
	n := &node{
		t: t, self: Peer{ID: id, URLs: []string{"http://" + listener.Addr().String()}}, logs: logs,
		changed: make(chan struct{}, 1), connected: map[prdt.Member]bool{},
	}
	config := TransportConfig{Self: hello(id), Listeners: []net.Listener{listener}, Handler: n, Timeout: time.Hour, Logger: zap.New(core)}
	for _, change := range adjust {
		change(&config)
	}
	n.Transport = NewTransport(config)
	t.Cleanup(func() { n.Close() })
	return n
}

// join starts n and has it dial the others.
func (n *node) join(others ...*node) {
	peers := []Peer{n.self}
	for _, other := range others {
		peers = append(peers, other.self)
	}
	n.SetPeers(peers)
	n.Start()
}

func connect(a, b *node) {
	a.join(b)
	b.join(a)
	a.awaitLink(b, true)
	b.awaitLink(a, true)
}

func (n *node) note(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
	select {
	case n.changed <- struct{}{}:
	default:
	}
}

// await waits for a condition on what n has heard.
func (n *node) await(what string, condition func() bool) {
	n.t.Helper()
	for timeout := time.After(time.Minute); ; {
		n.mu.Lock()
		met := condition()
		n.mu.Unlock()
		if met {
			return
		}
		select {
		case <-n.changed:
		case <-timeout:
			n.t.Fatalf("member %v waited in vain for %s; its log: %v", n.self.ID, what, n.logs.All())
		}
	}
}

func (n *node) awaitLink(to *node, up bool) {
	n.t.Helper()
	n.await("a change of its link", func() bool { return n.connected[to.self.ID] == up })
}

func (n *node) awaitFrames(count int) (frames [][]byte) {
	n.t.Helper()
	n.await("frames", func() bool { frames = n.frames; return len(frames) >= count })
	return frames
}

func (n *node) awaitConnects(count int) (connects int) {
	n.t.Helper()
	n.await("connections", func() bool { connects = n.connects; return connects >= count })
	return connects
}

func (n *node) expectLink(peer prdt.Member, up bool) {
	if n.connected[peer] != up {
		n.t.Errorf("member %v heard of %v out of order", n.self.ID, peer)
	}
}

func (n *node) Admit(from Hello) error {
	if n.admit == nil {
		return nil
	}
	return n.admit(from)
}

func (n *node) Refused(_ prdt.Member, why *Refusal) {
	n.note(func() { n.refusals = append(n.refusals, why) })
}

func (n *node) Connected(peer prdt.Member) {
	n.note(func() { n.expectLink(peer, false); n.connected[peer] = true; n.connects++ })
}

func (n *node) Disconnected(peer prdt.Member) {
	n.note(func() { n.expectLink(peer, true); n.connected[peer] = false })
}

func (n *node) Receive(from prdt.Member, frames [][]byte) error {
	if n.receive != nil {
		return n.receive(from, frames)
	}
	n.note(func() { n.expectLink(from, true); n.frames = append(n.frames, frames...) })
	return nil
}

func (n *node) Serve(from Hello, topic string, conn io.ReadWriter) error {
	return n.serve(from, topic, conn)
}

// dialRaw connects to n without a transport.
func (n *node) dialRaw() net.Conn {
	conn, err := dialPlain(n.t.Context(), n.self.URLs[0])
	must(n.t, err)
	n.t.Cleanup(func() { conn.Close() })
	return conn
}

// impersonate gives n a link to a member with a higher ID that does nothing by itself.
func (n *node) impersonate(id prdt.Member, timeout time.Duration) net.Conn {
	conn := n.dialRaw()
	h := handshake{self: hello(id), timeout: timeout, patience: time.Minute, admit: func(Hello) error { return nil }}
	_, err := h.call(conn, n.self.ID, "")
	must(n.t, err)
	return conn
}

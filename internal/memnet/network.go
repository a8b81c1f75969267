package memnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// Network joins hosts, which are known by their addresses. It is safe for concurrent use.
type Network struct {
	mu      sync.Mutex
	changed sync.Cond // a link, a host or a listener has changed
	delay   func(from, to netip.Addr) time.Duration

	cut       map[link]bool
	states    map[netip.Addr]State
	listeners map[netip.AddrPort]*listener
	conns     map[*conn]bool // the ends that are open
	lastPort  uint16
}

// A link is one direction between two hosts.
type link struct{ from, to netip.Addr }

// State is what a host does with packets.
type State int

const (
	// Up is how each host begins.
	Up State = iota
	// Dead has lost its process. Its connections are closed, and new ones refused.
	Dead
	// Dark has lost its power. Peers hear nothing, and their connections break once it is back.
	Dark
)

// New returns a network on which each write takes what delay says. It makes one call of delay at a time.
func New(delay func(from, to netip.Addr) time.Duration) *Network {
	n := &Network{
		delay: delay, cut: map[link]bool{}, states: map[netip.Addr]State{},
		listeners: map[netip.AddrPort]*listener{}, conns: map[*conn]bool{},
	}
	n.changed.L = &n.mu
	return n
}

// update makes a change that any waiter may care about.
func (n *Network) update(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
	n.changed.Broadcast()
	for c := range n.conns {
		c.changed.Broadcast()
	}
}

// Cut makes one direction a black hole.
func (n *Network) Cut(from, to netip.Addr) { n.update(func() { n.cut[link{from, to}] = true }) }

// Mend ends all cuts.
func (n *Network) Mend() { n.update(func() { clear(n.cut) }) }

// Reset breaks the connections between two hosts, and drops what is on its way.
func (n *Network) Reset(a, b netip.Addr) {
	n.update(func() {
		for c := range n.conns {
			if c.outbound() == (link{a, b}) || c.outbound() == (link{b, a}) {
				c.broken = true
			}
		}
	})
}

// Set changes a host's state.
func (n *Network) Set(host netip.Addr, state State) {
	n.update(func() {
		for c := range n.conns {
			if c.local.Addr() == host && state != Up {
				c.broken = true
				if state == Dead {
					c.send(nil)
				}
			}
			if c.remote.Addr() == host && n.states[host] == Dark {
				c.broken = true
			}
		}
		n.states[host] = state
	})
}

func (n *Network) carries(l link) bool {
	return !n.cut[l] && n.states[l.from] != Dark && n.states[l.to] != Dark
}

// Dial connects from a host. It waits while either direction is cut.
func (n *Network) Dial(ctx context.Context, from netip.Addr, to netip.AddrPort) (net.Conn, error) {
	failed := func(err error) (net.Conn, error) {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(to), Err: err}
	}
	defer context.AfterFunc(ctx, func() { n.update(func() {}) })()
	n.mu.Lock()
	defer n.mu.Unlock()
	for ctx.Err() == nil && n.states[from] == Up && (!n.carries(link{from, to.Addr()}) || !n.carries(link{to.Addr(), from})) {
		n.changed.Wait()
	}
	l := n.listeners[to]
	switch {
	case ctx.Err() != nil:
		return failed(ctx.Err())
	case n.states[from] != Up:
		return failed(syscall.ENETDOWN)
	case l == nil || n.states[to.Addr()] != Up:
		return failed(syscall.ECONNREFUSED)
	}
	n.lastPort++
	local := netip.AddrPortFrom(from, n.lastPort)
	near, far := n.newConn(local, to), n.newConn(to, local)
	near.peer, far.peer = far, near
	l.backlog = append(l.backlog, far)
	n.changed.Broadcast()
	return near, nil
}

// Listen opens a port.
func (n *Network) Listen(address netip.AddrPort) (net.Listener, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners[address] != nil {
		return nil, syscall.EADDRINUSE
	}
	n.listeners[address] = &listener{n: n, address: address}
	return n.listeners[address], nil
}

// Open lists the listeners and the ends of connections that have not been closed.
func (n *Network) Open() (open []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for address := range n.listeners {
		open = append(open, "the port "+address.String())
	}
	for c := range n.conns {
		open = append(open, fmt.Sprintf("the end at %v of a connection with %v", c.local, c.remote))
	}
	return open
}

type listener struct {
	n       *Network
	address netip.AddrPort
	backlog []*conn
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.address) }

func (l *listener) Accept() (net.Conn, error) {
	l.n.mu.Lock()
	defer l.n.mu.Unlock()
	for ; l.n.listeners[l.address] == l; l.n.changed.Wait() {
		if len(l.backlog) > 0 {
			c := l.backlog[0]
			l.backlog = l.backlog[1:]
			return c, nil
		}
	}
	return nil, net.ErrClosed
}

func (l *listener) Close() error {
	l.n.update(func() {
		if l.n.listeners[l.address] == l {
			delete(l.n.listeners, l.address)
		}
		for _, c := range l.backlog {
			c.close()
		}
	})
	return nil
}

package cluster

import (
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/procfs"

	"github.com/quorate-db/quorate/integration/internal/proxy"
)

// A Network carries the traffic between members, with a proxy in front of each.
// Clients do not pass through it.
type Network struct {
	proxies []*proxy.Proxy
	// lastCaller is the likeliest to be the next, since a member calls all its peers at once.
	lastCaller atomic.Pointer[Member]

	mu      sync.Mutex
	members []*Member
	links   map[[2]*Member]*proxy.Link
	// conns holds the connections of each member, and rejected has it once for each Reject in force.
	conns    map[*Member][]net.Conn
	rejected []*Member
}

// Link returns the link for all that one member sends to another, whichever of
// them opened the connection.
func (n *Network) Link(from, to *Member) *proxy.Link {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.links == nil {
		n.links = map[[2]*Member]*proxy.Link{}
	}
	ends := [2]*Member{from, to}
	if n.links[ends] == nil {
		n.links[ends] = new(proxy.Link)
	}
	return n.links[ends]
}

// SetRoundTrip sets the round trip between any two members.
func (n *Network) SetRoundTrip(d time.Duration) {
	n.eachLink(func(_, _ *Member, link *proxy.Link) { link.SetDelay(d / 2) })
}

// Isolate cuts the given members off from all others, in both directions.
func (n *Network) Isolate(side ...*Member) {
	n.eachLink(func(from, to *Member, link *proxy.Link) {
		if slices.Contains(side, from) != slices.Contains(side, to) {
			link.Cut()
		}
	})
}

// Mend undoes every cut.
func (n *Network) Mend() {
	n.eachLink(func(_, _ *Member, link *proxy.Link) { link.Mend() })
}

// Reject closes a member's connections to all others and refuses new ones, until
// admit is called. Unlike with a cut, both ends know at once.
func (n *Network) Reject(m *Member) (admit func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.rejected = append(n.rejected, m)
	for _, conn := range n.conns[m] {
		conn.Close()
	}
	delete(n.conns, m)
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		i := slices.Index(n.rejected, m)
		n.rejected = slices.Delete(n.rejected, i, i+1)
	}
}

// admit notes a connection between two members, unless one of them is rejected.
func (n *Network) admit(conn net.Conn, a, b *Member) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if slices.Contains(n.rejected, a) || slices.Contains(n.rejected, b) {
		return fmt.Errorf("%s may not reach %s", a.Name, b.Name)
	}
	n.conns[a], n.conns[b] = append(n.conns[a], conn), append(n.conns[b], conn)
	return nil
}

func (n *Network) isRejected(m *Member) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Contains(n.rejected, m)
}

func (n *Network) attached() []*Member {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.members)
}

func (n *Network) eachLink(visit func(from, to *Member, link *proxy.Link)) {
	members := n.attached()
	for _, from := range members {
		for _, to := range members {
			if from != to {
				visit(from, to, n.Link(from, to))
			}
		}
	}
}

func (n *Network) attach(m *Member, addr, target string) error {
	p, err := proxy.Listen(addr, target, func(conn net.Conn) (forth, back *proxy.Link, err error) {
		if m.Process() == nil || n.isRejected(m) { // Its peers keep calling, and to find a caller is dear.
			return nil, nil, fmt.Errorf("%s is down or rejected", m.Name)
		}
		caller, err := n.caller(conn, m)
		if err != nil {
			return nil, nil, err
		}
		return n.Link(caller, m), n.Link(m, caller), n.admit(conn, caller, m)
	})
	if err != nil {
		return err
	}
	n.proxies = append(n.proxies, p)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.members = append(n.members, m)
	return nil
}

// caller finds the member that opened conn. All members dial the same URL from
// the same host, so only the kernel knows: the one that holds the other socket.
func (n *Network) caller(conn net.Conn, callee *Member) (*Member, error) {
	inodes, err := findSockets(conn.RemoteAddr().(*net.TCPAddr), conn.LocalAddr().(*net.TCPAddr))
	if err != nil {
		return nil, err
	}
	members := append(slices.DeleteFunc(n.attached(), func(m *Member) bool { return m == callee }), callee)
	if i := slices.Index(members, n.lastCaller.Load()); i > 0 && members[i] != callee {
		members[0], members[i] = members[i], members[0]
	}
	for _, inode := range inodes {
		for _, m := range members {
			if p := m.Process(); p != nil && p.holdsSocket(inode) {
				n.lastCaller.Store(m)
				return m, nil
			}
		}
	}
	return nil, fmt.Errorf("no member holds the connection from %s", conn.RemoteAddr())
}

// findSockets returns the inodes of the sockets between two ports. It reads the list of all
// only where the kernel cannot be asked for one, since that is slow enough to spoil a benchmark.
func findSockets(local, remote *net.TCPAddr) (inodes []uint64, err error) {
	if inode, err := askForSocket(local, remote); err == nil {
		return []uint64{inode}, nil
	}
	fs, err := procfs.NewDefaultFS()
	if err != nil {
		return nil, err
	}
	sockets, err := fs.NetTCP()
	for _, socket := range sockets {
		if socket.LocalPort == uint64(local.Port) && socket.RemPort == uint64(remote.Port) {
			inodes = append(inodes, socket.Inode)
		}
	}
	return inodes, err
}

func (p *Process) holdsSocket(inode uint64) bool {
	proc, err := procfs.NewProc(p.cmd.Process.Pid)
	if err != nil {
		return false
	}
	files, _ := proc.FileDescriptors() // One that has ended has none.
	socket := fmt.Sprintf("socket:[%d]", inode)
	for _, fd := range slices.Backward(files) { // A new socket tends to have a high number.
		if target, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", proc.PID, fd)); target == socket {
			return true
		}
	}
	return false
}

func (n *Network) close() {
	for _, p := range n.proxies {
		p.Close()
	}
}

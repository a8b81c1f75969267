package consensus

import (
	"sync"

	"github.com/quorate-db/quorate/wire"
)

// routes is the core's choice of relays, for messages that pass outside it. It is never changed in place.
type routes struct {
	via map[MemberID]MemberID
	// own is this member's end of a route.
	own wire.Route
}

// reroute needs mu.
func (n *Node[R]) reroute(via map[MemberID]MemberID) {
	n.routes.Store(&routes{via, wire.Route{From: n.identity.Member, Folder: n.repair.folder, Since: n.repair.since}})
	if leader := n.core.Followed(); via[leader] != n.leaderVia {
		n.leaderVia = via[leader]
		n.consulting.giveUp(now()) // What took the old way may be lost.
	}
}

var spareFrames = sync.Pool{New: func() any { return new([]byte) }}

// sendOutsideLog sends a message by the way that the core would. It takes no lock.
func (n *Node[R]) sendOutsideLog(to MemberID, m *wire.Message) {
	if r := n.routes.Load(); r != nil && r.via[to] != 0 {
		m.Route = new(r.own)
		m.Route.To, to = to, r.via[to]
	}
	frame := spareFrames.Get().(*[]byte)
	defer spareFrames.Put(frame)
	*frame = m.Append((*frame)[:0])
	n.transport.Send(to, *frame)
}

// refusesSender reports whether a message was relayed from a member that could not have a link of its own.
func (h peerHandler[R]) refusesSender(m wire.Message) bool {
	r, self := m.Route, h.n.identity.Member
	if r == nil || r.To != self {
		return false
	}
	return r.From == 0 || r.From == self || r.Folder == 0 || h.Admit(wire.Hello{Member: r.From, Folder: r.Folder, Since: r.Since}) != nil
}

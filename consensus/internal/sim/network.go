package sim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// network is worse than TCP: it also repeats and reorders, and delivers across restarts.
type network struct {
	links map[route]*link
	// The chances that a message is lost, repeated, or held back to be overtaken.
	loss, duplication, reordering float64
}

type route struct{ from, to prdt.Member }

// link is one direction between two members.
type link struct {
	cut bool
	// free is when the last message that keeps its order arrives.
	free time.Duration
}

func (w *world) link(from, to prdt.Member) *link {
	r := route{from, to}
	if w.network.links[r] == nil {
		w.network.links[r] = &link{}
	}
	return w.network.links[r]
}

func (w *world) heal() {
	for _, l := range w.network.links {
		l.cut = false
	}
}

// isolate cuts a member off in both directions, without closing its connections.
func (w *world) isolate(m *member) {
	for _, other := range w.members {
		w.link(m.id, other.id).cut, w.link(other.id, m.id).cut = true, true
	}
}

func (w *world) send(from *member, to prdt.Member, message *wire.Message) {
	frame := message.Append(nil)
	w.digest.Write(binary.BigEndian.AppendUint64(nil, uint64(w.now)))
	w.digest.Write(frame)
	l := w.link(from.id, to)
	if l.cut || w.chance(w.network.loss) {
		return
	}
	deliver := func() { w.deliver(from, w.member(to), frame) }
	if w.chance(w.network.duplication) {
		w.after(w.upTo(3*electionTimeout), deliver)
	}
	if w.chance(w.network.reordering) {
		w.after(w.upTo(pick(w.random, 4*w.latency, heartbeat, 2*electionTimeout)), deliver)
		return
	}
	l.free = max(l.free, w.now+w.about(w.latency))
	w.after(l.free-w.now, deliver)
}

func (w *world) deliver(from, to *member, frame []byte) {
	to.after(0, func() {
		if slices.Contains(to.contacts.Removed, from.id) {
			from.after(w.latency, from.retire)
			return
		}
		var message wire.Message
		w.check(message.Decode(frame))
		if w.trace != nil {
			w.logf("%v -> %v  %s", from.id, to.id, describe(&message))
		}
		to.core.Receive(from.id, &message)
	})
}

// connect tells two members, if both still run, that they have a connection.
func (w *world) connect(a, b *member, delay time.Duration) {
	w.after(delay, func() {
		if a.running() && b.running() {
			a.after(0, func() { a.core.Connected(b.id) })
			b.after(0, func() { b.core.Connected(a.id) })
		}
	})
}

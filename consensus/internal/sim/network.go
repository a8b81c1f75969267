package sim

import (
	"hash/crc32"
	"slices"
	"time"

	"github.com/quorate-db/quorate/wire"
)

// network is worse than TCP: it also repeats and reorders, and delivers across restarts.
type network struct {
	// The chances that a message is lost, repeated, or held back to be overtaken.
	loss, duplication, reordering float64
}

// link is one direction between two members.
type link struct {
	cut bool
	// free is when the last message that keeps its order arrives.
	free time.Duration
}

func (w *world) link(from, to *member) *link {
	for len(from.links) <= to.index {
		from.links = append(from.links, &link{})
	}
	return from.links[to.index]
}

func (w *world) heal() {
	for _, m := range w.members {
		for _, l := range m.links {
			l.cut = false
		}
	}
}

// cut parts two members in both directions.
func (w *world) cut(a, b *member) { w.link(a, b).cut, w.link(b, a).cut = true, true }

// isolate cuts a member off in both directions, without closing its connections.
func (w *world) isolate(m *member) {
	for _, other := range w.members {
		w.cut(m, other)
	}
}

func (w *world) send(from, to *member, message *wire.Message) {
	l := w.link(from, to)
	if l.cut || w.chance(w.network.loss) {
		return
	}
	frame := w.encode(message.Append)
	deliver := func() { w.deliver(from, to, frame) }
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
	to.now(func() {
		if slices.Contains(to.contacts.Removed, from.id) {
			from.after(w.latency, from.retire)
			return
		}
		var message wire.Message
		w.check(message.Decode(frame))
		if r := message.Route; r != nil && r.To == to.id && slices.Contains(to.contacts.Removed, r.From) || to.oldCopy.predates(&message) {
			return
		}
		if w.trace != nil {
			w.logf("%v -> %v  %08x  %s", from.id, to.id, crc32.ChecksumIEEE(frame), describe(&message))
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

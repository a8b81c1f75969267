package sim

import "time"

// longestFault bounds how long a crash, a pause or a hung disk lasts.
const longestFault = 3 * electionTimeout

// faults returns the kinds of fault, each of which strikes a member.
func (w *world) faults() []func(*member) {
	return []func(*member){
		func(m *member) { w.restart(m, false) },
		func(m *member) { w.restart(m, true) },
		func(*member) {
			power := w.chance(0.5)
			for _, m := range w.members {
				w.restart(m, power)
			}
		},
		w.pause, w.partition, w.partition, w.dropConnection,
		func(m *member) { m.hungUntil = w.now + w.faultTime() },
		func(m *member) { m.stalledUntil = w.now + w.faultTime() },
		func(m *member) {
			m.after(0, func() { m.core.HandOver(pick(w.random, 0, pick(w.random, w.members...).id)) })
		},
	}
}

func (w *world) faultTime() time.Duration {
	return w.upTo(pick(w.random, time.Millisecond, heartbeat, electionTimeout, longestFault))
}

// victim picks a member, most often a leader.
func (w *world) victim() *member {
	if m := w.leader(); m != nil && w.chance(0.5) {
		return m
	}
	return pick(w.random, w.members...)
}

// leader returns the running member that leads in the highest term, if any.
func (w *world) leader() *member {
	var newest *member
	for _, m := range w.members {
		if m.running() {
			if leader, term := m.core.Leader(); leader == m.id && (newest == nil || term > newest.term) {
				newest = m
			}
		}
	}
	return newest
}

func (w *world) restart(m *member, power bool) {
	m.crash(power)
	w.after(w.faultTime(), m.start)
}

func (w *world) loseStore(m *member) {
	w.restart(m, false)
	m.flushed = state{}
}

// pause stops a process while its clock runs on. A client's read is the first thing that it sees after.
func (w *world) pause(m *member) {
	if m.running() && w.now >= m.pausedUntil {
		m.pausedUntil = w.now + w.faultTime()
		w.logf("%v pauses until %v", m.id, m.pausedUntil)
		m.after(m.pausedUntil-w.now, m.read)
	}
}

// partition cuts a member off, or cuts some links in one direction or both.
func (w *world) partition(m *member) {
	if w.chance(0.4) {
		w.logf("%v is cut off", m.id)
		w.isolate(m)
	} else {
		for range 1 + w.random.IntN(len(w.members)) {
			from, to := pick(w.random, m, pick(w.random, w.members...)), pick(w.random, w.members...)
			w.link(from.id, to.id).cut, w.link(to.id, from.id).cut = true, w.chance(0.5)
			w.logf("%v cannot reach %v (nor back: %v)", from.id, to.id, w.link(to.id, from.id).cut)
		}
	}
	w.after(w.faultTime(), w.heal)
}

// dropConnection closes a member's connections, of which it may not hear for a while.
func (w *world) dropConnection(m *member) {
	outage, aware := w.faultTime(), w.chance(0.5)
	w.logf("%v loses its connections for %v", m.id, outage)
	w.isolate(m)
	w.after(outage, w.heal)
	for _, other := range w.members {
		if other == m {
			continue
		}
		other.after(0, func() { other.core.Disconnected(m.id) })
		if aware {
			m.after(0, func() { m.core.Disconnected(other.id) })
		}
		w.connect(m, other, outage+time.Microsecond)
	}
}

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
		w.pause, w.partition, w.partition, w.chain, w.dropConnection, w.skew,
		func(m *member) { m.disk.FailAfter(w.random.IntN(4)) },
		func(m *member) {
			if m.running() {
				m.storeFails = true
				m.replica.FailSyncs()
			}
		},
		func(m *member) { m.hungUntil = w.now + w.faultTime() },
		func(m *member) { m.stalledUntil = w.now + w.faultTime() },
		func(m *member) {
			m.after(0, func() { m.core.HandOver(pick(w.random, 0, pick(w.random, w.members...).id)) })
		},
	}
}

// faultTime returns how long a fault that strikes now will last.
func (w *world) faultTime() time.Duration {
	d := w.upTo(pick(w.random, time.Millisecond, heartbeat, electionTimeout, longestFault))
	w.faultsEnd = max(w.faultsEnd, w.now+d)
	return d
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
	m.replica.Wipe()
	m.flushed, m.lostStore = 0, true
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
			w.link(from, to).cut, w.link(to, from).cut = true, w.chance(0.5)
			w.logf("%v cannot reach %v (nor back: %v)", from.id, to.id, w.link(to, from).cut)
		}
	}
	w.after(w.faultTime(), w.heal)
}

// chain puts the members in a row, in which each reaches only its neighbours.
func (w *world) chain(*member) {
	w.reached["chained partition"]++
	row := w.shuffled()
	for i, m := range row {
		w.logf("%v is link %d of a chain", m.id, i)
		for _, far := range row[min(i+2, len(row)):] {
			w.cut(m, far)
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

package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/consensus/internal/ledger"
	"github.com/quorate-db/quorate/internal/crashfs"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// Small segments make the journal trim and reuse them within a run.
var journalOptions = journal.Options{Foreground: true, FirstSegmentBytes: 4 << 10, MaxSegmentBytes: 8 << 10}

const journalDir = "journal"

// member is a machine, with what survives the crash of its process.
type member struct {
	w  *world
	id prdt.Member
	// founding is zero for a member that joined.
	founding wire.Membership
	time     clock
	// links lead to the other members, by their index in world.members.
	index   int
	links   []*link
	disk    *crashfs.FS
	replica Replica
	// flushed is the slot that the replica has said will survive a crash.
	flushed            prdt.Slot
	contacts           wire.Membership
	retired, lostStore bool
	// since is the epoch that named its folder. lost says that its present folder has none yet.
	since prdt.EpochNumber
	lost  bool
	// written is all that its present folder has synced, and oldCopy is set while it runs on a part of that.
	written []written
	oldCopy *oldCopy
	// hungUntil holds its syncs back, and stalledUntil its state machine.
	hungUntil, stalledUntil time.Duration

	*process
}

// process is one boot of a member. It plays the part of the node in package consensus.
type process struct {
	member  *member
	core    *core.Core
	journal *journal.Journal
	ledger  *ledger.Ledger
	// writing is the record that the journal has been handed and has not synced.
	writing *wire.Record
	decided []core.Decided
	lease   core.Lease
	term    prdt.Round
	// incoming is the snapshot that it is receiving.
	incoming   *snapshot
	storeFails bool

	pausedUntil, alarm time.Duration
	stepDue            bool

	writes []write
	reads  []read

	// Scratch space of applyBatch.
	fresh    []wire.Request
	commands []Command
}

func (w *world) add(id prdt.Member, founding wire.Membership) {
	m := &member{w: w, id: id, founding: founding, index: len(w.members), disk: crashfs.New(w.random.Uint64())}
	m.replica = w.newReplica(Host{
		Random: w.random, Clock: m.clock,
		Fastest: func() time.Duration { return w.fastest.read(w.now) },
		Reach:   func(path string) { w.reached[path]++ },
	})
	w.check(journalOptions.Create(m.disk, journalDir))
	w.members = append(w.members, m)
	w.setRate(m, w.usualRate())
	m.start()
}

func (w *world) member(id prdt.Member) *member {
	return w.members[slices.IndexFunc(w.members, func(m *member) bool { return m.id == id })]
}

func (m *member) running() bool { return m.process != nil }

// after runs an event in the present process, unless that dies first.
func (m *member) after(d time.Duration, do func()) {
	if m.running() {
		m.w.schedule(d, m.process, do)
	}
}

// now runs an event once the process is not paused, and then a step. Some steps come a
// little later, so that they see several events.
func (m *member) now(do func()) {
	w, p := m.w, m.process
	if p == nil {
		return
	}
	if w.now < p.pausedUntil {
		m.after(p.pausedUntil-w.now, do)
		return
	}
	if do(); m.process != p {
		return
	}
	if !w.chance(0.2) {
		m.step()
	} else if !p.stepDue {
		p.stepDue = true
		m.after(w.upTo(200*time.Microsecond), func() { p.stepDue = false })
	}
}

// openJournal returns the journal and its records, or nil if the disk was made to fail.
func (m *member) openJournal() (*journal.Journal, [][]byte) {
	w := m.w
	if w.stormy && w.chance(0.1) {
		m.disk.FailAfter(w.random.IntN(4))
	}
	var records [][]byte
	j, err := journalOptions.Open(m.disk, journalDir, func(encoded []byte) error {
		records = append(records, slices.Clone(encoded))
		return nil
	})
	if errors.Is(err, crashfs.ErrInjected) {
		w.reached["crash during recovery"]++
		pick(w.random, m.disk.Kill, m.disk.Crash)()
		return nil, nil
	}
	w.check(err)
	m.disk.FailAfter(-1)
	return j, records
}

func (m *member) start() {
	if m.running() || m.retired || m.lost {
		return
	}
	w := m.w
	j, records := m.openJournal()
	if j == nil {
		w.after(w.faultTime(), m.start)
		return
	}
	m.replica.Start()
	m.process = &process{member: m, journal: j}
	m.openLedger()
	w.logf("%v starts at slot %d", m.id, m.applied())
	if m.applied() < m.flushed {
		w.failf("the store of %v is at slot %d after it had flushed slot %d", m.id, m.applied(), m.flushed)
	}
	m.core = core.New(core.Config{
		Self: m.id, Heartbeat: heartbeat, ElectionTimeout: electionTimeout, LeaseReads: w.leaseReads, Limits: w.limits, Since: m.since,
		Adaptive: w.adaptive, StartID: wire.StartID(w.random.Uint64()),
	}, m.applied(), m.ledger.Membership())
	for _, encoded := range records {
		var record wire.Record
		w.check(record.Decode(encoded))
		w.referee.durable(m.id, &record)
		m.core.Recover(&record)
	}
	if m.core.Amnesic() {
		if w.reached["start with a lost store"]++; !m.lostStore {
			w.failf("the journal of %v was trimmed behind what its store had flushed", m.id)
		}
	}
	if l, is := m.replica.(Leader); is {
		m.after(0, func() { m.govern(l) })
	}
	m.core.Start(m.clock())
	m.step()
	for _, other := range w.members {
		if other != m {
			w.connect(m, other, w.upTo(heartbeat))
		}
	}
}

// crash kills the process, perhaps in the midst of a write. With the power gone, unsynced
// sectors are lost at random and no connection is closed.
func (m *member) crash(power bool) {
	if !m.running() {
		return
	}
	w := m.w
	w.logf("%v crashes (power: %v)", m.id, power)
	if m.writing != nil {
		w.reached["crash during a sync"]++
		m.disk.FailAfter(w.random.IntN(3))
		_, _ = m.write() // It fails at the step where the crash comes.
	}
	m.crashStore(power)
	m.process = nil
	if power {
		m.disk.Crash()
		return
	}
	m.disk.Kill()
	for _, other := range w.members {
		other.after(w.latency, func() {
			if other.core.Disconnected(m.id); m.running() {
				w.connect(m, other, w.latency)
			}
		})
	}
}

func (m *member) retire() {
	m.w.reached["removed member stops"]++
	m.crash(false)
	m.retired = true
}

func (m *member) step() {
	w, p := m.w, m.process
	out := p.core.Step(m.clock())
	if p.lease = out.Lease; out.OutdatedBy != 0 {
		m.outdated(out.OutdatedBy)
		return
	}
	if out.Sync != nil {
		w.referee.proposed(m.id, out.Sync.Proposals)
		p.writing = out.Sync
		m.after(max(w.about(w.syncTime), m.hungUntil-w.now), m.sync)
	}
	for _, e := range out.Send {
		if r := e.Message.Route; r == nil || r.From == m.id {
			w.referee.sent(m.id, e.Message)
		} else {
			w.reached["message relayed"]++
		}
		w.send(m, w.member(e.To), e.Message)
	}
	if len(out.Apply) > 0 {
		p.decided = append(p.decided, out.Apply...)
		m.after(w.upTo(pick(w.random, 0, w.syncTime, 5*w.syncTime)), m.apply)
	}
	if out.Fetch != 0 {
		m.fetch(w.member(out.Fetch))
	}
	if out.Contacts != nil && out.Contacts.Epoch >= m.contacts.Epoch {
		m.contacts = *out.Contacts
	}
	m.serveReads(out.ReadsThrough)
	if len(out.Deposed) > 0 {
		m.closeWrites(false, func(op write) bool { return slices.Contains(out.Deposed, op.sequence) })
	}
	w.referee.leads(m)

	if wake := w.now + time.Duration(float64(out.Wake-m.clock())/m.time.rate) + time.Microsecond; p.alarm <= w.now || wake < p.alarm {
		p.alarm = wake
		w.after(wake-w.now, func() {
			if m.process == p && !w.timersOff {
				m.now(func() {})
			}
		})
	}
	if w.stepsTwice {
		m.stepAgain(p.lease)
	}
	if p.core.Retired() {
		m.retire()
	}
}

func (m *member) write() (written, error) {
	record := m.writing
	done := written{m.w.encode(record.Append), core.Highest(record), slices.Clone(record.Starts)}
	m.writing = nil
	if err := m.journal.Write(done.highest, done.encoded); err != nil {
		return done, err
	}
	return done, m.journal.Trim(record.Floor)
}

// sync ends the process if the disk fails, as the node does.
func (m *member) sync() {
	w := m.w
	record := m.writing
	done, err := m.write()
	if errors.Is(err, crashfs.ErrInjected) {
		w.reached["failed sync of the journal"]++
		w.restart(m, false)
		return
	}
	w.check(err)
	w.referee.durable(m.id, record)
	m.written = append(m.written, done)
	m.core.Synced()
}

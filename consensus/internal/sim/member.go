package sim

import (
	"slices"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/consensus/internal/crashfs"
	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/consensus/internal/ledger"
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
	rate     float64
	disk     *crashfs.FS
	flushed  state
	contacts wire.Membership
	retired  bool
	// hungUntil holds its syncs back, and stalledUntil its state machine.
	hungUntil, stalledUntil time.Duration

	*process
}

// process is one boot of a member. It plays the part of the node in package consensus.
type process struct {
	core    *core.Core
	journal *journal.Journal
	ledger  *ledger.Ledger
	state   state
	// writing is the record that the journal has been handed and has not synced.
	writing []byte
	decided []core.Decided
	lease   core.Lease
	term    prdt.Round

	pausedUntil, alarm time.Duration
	stepDue            bool

	writes []write
	reads  []read
}

func (w *world) add(id prdt.Member, founding wire.Membership) {
	m := &member{w: w, id: id, founding: founding, rate: 1 + w.drift*pick(w.random, -1.0, 1), disk: crashfs.New(w.random.Uint64())}
	w.check(journalOptions.Create(m.disk, journalDir))
	w.members = append(w.members, m)
	m.start()
}

func (w *world) member(id prdt.Member) *member {
	return w.members[slices.IndexFunc(w.members, func(m *member) bool { return m.id == id })]
}

func (m *member) running() bool { return m.process != nil }

func (m *member) clock() core.Time { return time.Hour + time.Duration(float64(m.w.now)*m.rate) }

// after runs an event in the present process, unless that dies first, and then a step.
// Some steps come a little later, so that they see several events.
func (m *member) after(d time.Duration, do func()) {
	p := m.process
	if p == nil {
		return
	}
	m.w.after(d, func() {
		switch {
		case m.process != p:
		case m.w.now < p.pausedUntil:
			m.after(p.pausedUntil-m.w.now, do)
		default:
			if do(); m.process != p {
				return
			}
			if !m.w.chance(0.2) {
				m.step()
			} else if !p.stepDue {
				p.stepDue = true
				m.after(m.w.upTo(200*time.Microsecond), func() { p.stepDue = false })
			}
		}
	})
}

func (m *member) start() {
	if m.running() || m.retired {
		return
	}
	w := m.w
	w.logf("%v starts at slot %d", m.id, m.flushed.slot)
	m.process = &process{state: m.flushed}
	m.openLedger()
	m.core = core.New(core.Config{
		Self: m.id, Heartbeat: heartbeat, ElectionTimeout: electionTimeout, LeaseReads: w.leaseReads, Limits: w.limits,
	}, m.state.slot, m.ledger.Membership())
	var err error
	m.journal, err = journalOptions.Open(m.disk, journalDir, func(encoded []byte) error {
		m.core.Recover(w.referee.durable(m.id, encoded))
		return nil
	})
	w.check(err)
	if m.core.Amnesic() {
		w.reached["start with a lost store"]++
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
		_ = m.write() // It fails at the step where the crash comes.
	}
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
	p.lease = out.Lease
	if out.Sync != nil {
		w.referee.proposed(m.id, out.Sync.Proposals)
		p.writing = out.Sync.Append(nil)
		m.after(max(w.about(w.syncTime), m.hungUntil-w.now), m.sync)
	}
	for _, e := range out.Send {
		w.referee.sent(m.id, e.Message)
		w.send(m, e.To, e.Message)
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
	m.dropWrites(func(op write) bool { return slices.Contains(out.Deposed, op.sequence) })
	w.referee.leads(m)

	if wake := w.now + time.Duration(float64(out.Wake-m.clock())/m.rate) + time.Microsecond; p.alarm <= w.now || wake < p.alarm {
		p.alarm = wake
		m.after(wake-w.now, func() {})
	}
	if p.core.Retired() {
		m.retire()
	}
}

func (m *member) write() error {
	var record wire.Record
	m.w.check(record.Decode(m.writing))
	if err := m.journal.Write(core.Highest(&record), m.writing); err != nil {
		return err
	}
	return m.journal.Trim(record.Floor)
}

func (m *member) sync() {
	m.w.check(m.write())
	m.w.referee.durable(m.id, m.writing)
	m.writing = nil
	m.core.Synced()
}

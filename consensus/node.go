package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// ReadMode says how a leader makes sure that it still leads before it vouches for a read.
type ReadMode int

const (
	// LeaseReads relies on the followers' word not to elect another for a while.
	// It assumes that the members' clocks run within 10% of each other's rate.
	LeaseReads ReadMode = iota
	// QuorumReads asks a quorum each time, and assumes nothing of clocks.
	QuorumReads
)

// Config is what a Node needs beside its Machine.
type Config struct {
	// Folder must have an identity.
	Folder *Folder
	// Listeners are the peer ports. The node closes them, even if it fails to start.
	Listeners []net.Listener
	// Pages, if set, answers HTTP requests on those ports.
	Pages http.Handler
	// Dial connects to peers. Nil is plain TCP.
	Dial wire.Dialer
	// A peer that has sent no Heartbeat for ElectionTimeout counts as lost.
	Heartbeat, ElectionTimeout time.Duration
	// AdaptiveTimeout has the wait for a silent leader follow the delays that the member has seen,
	// from four heartbeats to twice ElectionTimeout.
	AdaptiveTimeout bool
	ReadMode        ReadMode
	Logger          *zap.Logger
	// Budgets has all of its fields set, or none.
	Budgets Budgets
	// Observer may be nil.
	Observer Observer
	// Answer, if set, replies to a peer's Ask. It may be called before Start has returned.
	Answer func(ctx context.Context, question []byte) ([]byte, error)
	// Respond, if set, answers the questions of Consult from what the machine holds. It must be
	// quick and safe for concurrent use, and may be called before Start has returned.
	Respond func(question []byte) []byte
	// FolderOf, if set, returns the data folder that the machine knows a member by, or zero.
	// It lets this member refuse a wiped one that it has never met.
	FolderOf func(MemberID) FolderID
	// StopCommand, if set, returns the command of a stop that the node proposes by itself.
	// Without it, this member takes back no peer that has lost its past.
	StopCommand func(next Membership) ([]byte, error)
	// MayRestoreFrom, if set, says whose snapshots the member takes. It tries its peers in turn.
	MayRestoreFrom func(MemberID) bool
	// FounderWait is how long a sole founder with nothing in its folder listens before it elects itself.
	// If it has been wiped, members that were added later reach it meanwhile, and it is repaired.
	FounderWait time.Duration
	// ForceNewCluster drops all other members for good, and keeps every value that this one voted for.
	ForceNewCluster bool
}

// Node is one running member. R is the result of a command.
type Node[R any] struct {
	cfg       Config
	identity  Identity
	boot      prdt.Boot
	machine   Machine[R]
	journal   *journal.Journal
	transport *wire.Transport

	// These are written under mu or by the applier, and read without a lock.
	leadership atomic.Pointer[Leadership]
	lease      atomic.Pointer[core.Lease]
	applied    atomic.Uint64
	membership atomic.Pointer[Membership]
	routes     atomic.Pointer[routes]

	mu      sync.Mutex
	core    *core.Core
	applier applier
	waiters map[wire.Sequence]*waiter[R]
	// readers holds a channel for each question that reads wait on, oldest first.
	readers  []readers
	contacts Membership
	// strangers are the peers that have refused this member as being of another cluster.
	strangers map[MemberID]bool
	removed   bool
	// timer has keepTime step the core at alarm, which is zero once it has rung.
	timer    *time.Timer
	alarm    time.Duration
	watchers int
	// changed is the channel of the present Leadership.
	changed chan struct{}
	frame   []byte

	lastLeader lastLeader
	repair     repair

	consulting *consulting
	// leaderVia is the relay that consultations last took. It is guarded by mu.
	leaderVia MemberID
	// consulted holds the peers' questions for Config.Respond.
	consulted chan *wire.Consultation

	spare sync.Pool // of *waiter[R]

	nudged, contactsChanged, flushWanted chan struct{}
	records                              chan *wire.Record
	journalChores                        chan func() error

	running    sync.WaitGroup
	failing    atomic.Bool
	forgetting sync.Once
	ending     sync.Once
	stopping   sync.Once
	done       chan struct{}
	err        error
}

// Start recovers a member from its data folder and sets it running.
func Start[R any](cfg Config, machine Machine[R]) (*Node[R], error) {
	if cfg.Logger == nil {
		cfg.Logger = zap.NewNop()
	}
	if cfg.Observer == nil {
		cfg.Observer = unobserved{}
	}
	n := &Node[R]{
		cfg: cfg, machine: machine,
		waiters: map[wire.Sequence]*waiter[R]{}, strangers: map[MemberID]bool{},
		nudged: make(chan struct{}, 1), contactsChanged: make(chan struct{}, 1), flushWanted: make(chan struct{}, 1),
		records: make(chan *wire.Record, 1), journalChores: make(chan func() error), done: make(chan struct{}), timer: time.NewTimer(0),
		consulted: make(chan *wire.Consultation, maxConsultations),
		repair:    repair{wanted: make(chan struct{}, 1), outdatedBy: make(chan MemberID, 1), journalOpen: make(chan struct{})},
	}
	if err := n.recover(); err != nil {
		for _, l := range cfg.Listeners {
			l.Close()
		}
		return nil, err
	}
	n.transport = wire.NewTransport(wire.TransportConfig{
		Self: n.hello(), Current: n.hello,
		Listeners: cfg.Listeners, Dial: cfg.Dial, Handler: peerHandler[R]{n},
		Timeout: max(5*cfg.ElectionTimeout, 5*time.Second), Logger: cfg.Logger,
		Level: func() wire.Level { return n.Membership().Level }, Pages: cfg.Pages, QueueBytes: cfg.Budgets.peerQueueBytes(),
	})
	n.consulting = newConsulting(n.identity.Member, n.boot, n.sendOutsideLog)
	n.publish(core.Lease{}, now())
	n.dialContacts()
	n.transport.Start()
	for _, job := range []func() error{n.keepTime, n.keepJournal, n.keepApplying, n.keepFlushing, n.keepContacts, n.keepResponding, n.keepRepaired, n.endIfOutdated, n.logLeaders} {
		n.running.Go(func() {
			if err := job(); err != nil {
				n.end(err)
			}
		})
	}
	return n, nil
}

// recover merges the journal into the knowledge, on top of what the store holds.
func (n *Node[R]) recover() error {
	var initialised bool
	if n.identity, initialised = n.cfg.Folder.Identity(); !initialised {
		return errors.New("the data folder has no identity")
	}
	if n.cfg.Heartbeat <= 0 || n.cfg.ElectionTimeout <= n.cfg.Heartbeat {
		return fmt.Errorf("the election timeout (%v) must be longer than the heartbeat interval (%v)", n.cfg.ElectionTimeout, n.cfg.Heartbeat)
	}
	n.applier.woken = make(chan struct{}, 1)
	if err := n.openLedger(); err != nil {
		return err
	}
	if err := n.forceNewCluster(); err != nil {
		return fmt.Errorf("forcing a new cluster: %w", err)
	}
	ledger := n.applier.ledger
	n.contacts = n.cfg.Folder.contacts()
	n.repair.folder, n.repair.since = n.cfg.Folder.ID(), n.identity.Since
	if n.identity.Lost {
		n.beginRepair("its data folder is empty")
	}
	n.core = n.newCore()
	if err := n.recoverJournal(); err != nil {
		return err
	}
	if n.core.Amnesic() || n.identity.Restored && ledger.Membership().Epoch == 0 {
		if len(n.contacts.Peers) < 2 {
			n.journal.Close()
			return fmt.Errorf("the store in %s is older than its journal, and there is no peer to repair it from: restore a backup", n.cfg.Folder.StoreDir())
		}
		n.cfg.Logger.Warn("the store is older than the journal; repairing it from a peer")
	}
	n.core.Start(now())
	if len(n.contacts.Peers) == 1 && n.identity.Lineage == 0 {
		n.core.Listen(n.cfg.FounderWait)
	}
	n.boot = n.core.Boot()
	return nil
}

func (n *Node[R]) newCore() *core.Core {
	return core.New(core.Config{
		Self: n.identity.Member, Heartbeat: n.cfg.Heartbeat, ElectionTimeout: n.cfg.ElectionTimeout,
		LeaseReads: n.cfg.ReadMode == LeaseReads, Limits: n.cfg.Budgets.limits(), LeastTerm: n.identity.Origin.Term,
		Adaptive: n.cfg.AdaptiveTimeout, StartID: wire.StartID(rand.Uint64()), Since: n.repair.since, Lost: n.repair.lost(),
	}, n.applier.ledger.Slot(), n.applier.ledger.Membership())
}

func (n *Node[R]) hello() wire.Hello {
	history := n.newestMembership().History
	n.mu.Lock()
	defer n.mu.Unlock()
	return wire.Hello{
		Cluster: cmp.Or(n.identity.Lineage, n.identity.Cluster), Member: n.identity.Member,
		Folder: n.repair.folder, Since: n.repair.since, History: history,
	}
}

func (n *Node[R]) openJournal(replay func(*wire.Record)) (err error) {
	options := journal.Options{Torn: func(path string, offset int64) {
		n.cfg.Logger.Warn("cut the journal's last record, which a crash has torn or the disk has damaged",
			zap.String("file", path), zap.Int64("offset", offset))
	}}
	n.journal, err = options.Open(host.Disk, n.cfg.Folder.journalDir(), func(encoded []byte) error {
		var record wire.Record
		if err := record.Decode(encoded); err != nil {
			return err
		}
		replay(&record)
		return nil
	})
	if err == nil {
		close(n.repair.journalOpen)
	}
	return err
}

// step lets the core act and hands its output on. It needs mu.
func (n *Node[R]) step() {
	if n.err != nil {
		return
	}
	at := now()
	out := n.core.Step(at)
	n.publish(out.Lease, at)
	if out.Sync != nil {
		n.records <- out.Sync
	}
	if out.Relays != nil {
		n.reroute(out.Relays)
	}
	if out.OutdatedBy != 0 && len(n.repair.outdatedBy) == 0 {
		n.repair.outdatedBy <- out.OutdatedBy
	}
	for _, e := range out.Send {
		if r := e.Message.Route; r != nil && r.From == n.identity.Member {
			r.Folder, r.Since = n.repair.folder, n.repair.since
		}
		n.frame = e.Message.Append(n.frame[:0])
		n.transport.Send(e.To, n.frame)
	}
	if cap(n.frame) > keptBufferBytes {
		n.frame = nil
	}
	n.applier.add(out.Apply, out.Fetch)
	n.releaseReaders(out.ReadsThrough)
	for _, sequence := range out.Deposed {
		n.refuse(sequence, ErrNotLeader)
	}
	if out.Contacts != nil && out.Contacts.Epoch >= n.contacts.Epoch {
		n.contacts = *out.Contacts
		signal(n.contactsChanged)
	}
	if n.alarm == 0 || out.Wake < n.alarm {
		n.alarm = out.Wake
		n.timer.Reset(out.Wake - at)
	}
}

// A buffer that one large message has grown past this size is let go.
const keptBufferBytes = 4 << 20

// end stops the member for a reason. The first reason stands.
func (n *Node[R]) end(reason error) {
	n.ending.Do(func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.err = reason
		n.lease.Store(&core.Lease{})
		close(n.done)
		for sequence := range n.waiters {
			n.refuse(sequence, ErrStopped)
		}
	})
}

// Fail ends the member for a fault of its machine. The journal is sound, so a leader first
// hands over, for up to an election timeout. Stop must still be called.
func (n *Node[R]) Fail(reason error) {
	if n.failing.Swap(true) {
		<-n.done
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), n.cfg.ElectionTimeout)
	defer cancel()
	_ = n.HandOver(ctx, 0) // The others elect a leader without it too.
	n.end(reason)
}

// Done is closed when the member has stopped, by Stop or by itself.
func (n *Node[R]) Done() <-chan struct{} { return n.done }

// Err returns why the member stopped: ErrStopped after Stop, and nil while it runs.
func (n *Node[R]) Err() error {
	select {
	case <-n.done:
		return n.err
	default:
		return nil
	}
}

// Stop stops the member and waits for its goroutines. It closes neither the machine nor the folder.
func (n *Node[R]) Stop() (err error) {
	n.stopping.Do(func() {
		n.end(ErrStopped)
		n.transport.Close()
		n.running.Wait()
		if n.journal != nil {
			err = n.journal.Close()
		}
	})
	return err
}

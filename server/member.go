package server

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/alarm"
	"github.com/quorate-db/quorate/server/internal/auth"
	"github.com/quorate-db/quorate/server/internal/bootstrap"
	"github.com/quorate-db/quorate/server/internal/budget"
	"github.com/quorate-db/quorate/server/internal/cluster"
	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/server/internal/edge/transport"
	"github.com/quorate-db/quorate/server/internal/etcdfiles/takeover"
	"github.com/quorate-db/quorate/server/internal/hashcheck"
	"github.com/quorate-db/quorate/server/internal/memory"
	"github.com/quorate-db/quorate/server/internal/metrics"
	"github.com/quorate-db/quorate/server/internal/replica"
	"github.com/quorate-db/quorate/server/internal/rpc"
	"github.com/quorate-db/quorate/server/internal/version"
)

// member is what the services are built from.
type member struct {
	cfg      *config.Config
	log      *zap.Logger
	logFiles []io.Closer
	folder   *consensus.Folder
	identity consensus.Identity
	// reopenedFor is the fault of the member that this one follows in its process, if any.
	reopenedFor error

	state
	ports    ports
	meter    *metrics.Meter
	store    *mvcc.Store
	auth     *auth.Guard
	hashes   atomic.Pointer[hashcheck.Checker] // peers may ask before it is set
	members  atomic.Pointer[cluster.Service]   // likewise
	node     *replica.Node
	replica  *replica.Replica
	gate     *rpc.Gate
	capacity *alarm.Capacity
	budgets  memory.Budgets
	memory   *memory.Monitor
	answers  *budget.Answers
	rpcs     *transport.Server

	// cleanups undo the start, in reverse.
	cleanups []func() error
}

// open acquires the ports and the data folder, unless a takeover has to come between them.
// Ports come first, so that a port in use leaves no data folder behind.
func (m *member) open(waiting func()) (*takeover.Takeover, error) {
	m.shareMemory()
	m.meter = metrics.New(&m.cfg.Monitoring, m.log)
	if err := m.openAuth(); err != nil {
		return nil, err
	}
	if err := m.openPorts(); err != nil {
		return nil, err
	}
	release := bootstrap.TurnAway(m.ports.peers)
	err := bootstrap.ImportEtcd(m.cfg, m.log)
	if err == nil {
		err = m.openFolder()
	}
	m.ports.peers = release()
	for _, port := range m.ports.peers {
		m.onClose(func() error { port.Close(); return nil })
	}
	if among, is := errors.AsType[*bootstrap.AmongEtcd](err); is {
		return takeover.Await(m.lendPorts(waiting), among.Self, among.Cluster), nil
	} else if errors.Is(err, bootstrap.ErrEtcdRan) {
		return takeover.Open(m.lendPorts(waiting))
	}
	return nil, err
}

func (m *member) lendPorts(waiting func()) takeover.Member {
	lent := takeover.Member{Config: m.cfg, Log: m.log, Dial: m.ports.peerTLS.Dial, Front: m.ports.front, Waiting: waiting}
	for i, l := range m.ports.peers {
		port := takeover.NewPort(l)
		m.onClose(func() error { port.Close(); return nil })
		m.ports.peers[i], lent.PeerPorts = port, append(lent.PeerPorts, port.Lend())
	}
	return lent
}

func (m *member) openFolder() (err error) {
	if m.folder, err = bootstrap.Open(m.cfg, m.ports.peerTLS.Dial, m.log); err != nil {
		return err
	}
	m.onClose(m.folder.Close)
	return takeover.Tidy(m.folder)
}

// run sets a member going whose data folder is open.
func (m *member) run() error {
	if err := m.startNode(m.folder); err != nil {
		return err
	}
	m.log.Info("started",
		zap.String("version", version.Quorate),
		zap.Stringer("cluster-id", m.identity.Cluster),
		zap.Stringer("member-id", m.identity.Member),
		zap.String("data-dir", m.cfg.DataDir),
		zap.Stringer("listen-client-urls", m.cfg.ListenClientURLs),
		zap.Stringer("listen-peer-urls", m.cfg.ListenPeerURLs))
	m.serve()
	return nil
}

func (m *member) startNode(folder *consensus.Folder) error {
	m.identity, _ = folder.Identity()
	if err := m.ports.saveCertificates(); err != nil {
		return err
	}

	if err := m.openStore(folder); err != nil {
		return err
	}

	m.capacity = &alarm.Capacity{QuotaBytes: int64(m.cfg.QuotaBytes), Store: m.store, Dir: folder.StoreDir()}
	m.measure(m.meter)
	m.answers = budget.NewAnswers(m.budgets.Answers, m.budgets.LargestAnswer, m.log)
	machine, err := m.machine(m.store, m.answers.Largest())
	if err != nil {
		return err
	}
	if m.node, err = consensus.Start(m.nodeConfig(folder), machine); err != nil {
		return err
	}
	m.onClose(m.node.Stop)
	m.spawn(m.stopWithStore)

	m.replica = replica.New(replica.Config{
		Node: m.node, Store: m.store, Cluster: m.identity.Cluster, Member: m.identity.Member, Timeout: m.cfg.RequestTimeout(),
		WaitingBytes: m.budgets.WaitingWrites, InLogBytes: m.budgets.WritesInLog,
	})
	m.spawn(m.replica.Run)
	m.spawn(m.meter.Follow(metrics.Member{Node: m.node, Replica: m.replica, Store: m.store, Users: m.users, Capacity: m.capacity.Bytes, Repairs: &m.repairs}))
	m.gate = rpc.NewGate(m.node.Leadership, m.cfg.ElectionTimeout)
	m.spawn(m.gate.Run)
	m.addChecks()
	m.addUpkeep()
	return nil
}

func (m *member) nodeConfig(folder *consensus.Folder) consensus.Config {
	mode := consensus.LeaseReads
	if m.cfg.QuorumReads {
		mode = consensus.QuorumReads
	}
	return consensus.Config{
		Folder:          folder,
		Listeners:       m.ports.peers,
		Pages:           m.peerPages(),
		Dial:            m.ports.peerTLS.Dial,
		Observer:        m.meter,
		Heartbeat:       m.cfg.Heartbeat,
		ElectionTimeout: m.cfg.ElectionTimeout,
		AdaptiveTimeout: !m.cfg.Given("election-timeout"),
		Budgets:         m.budgets.Log,
		ReadMode:        mode,
		Logger:          m.log,
		Answer:          m.answerPeer,
		Respond:         m.leaseResponder().Respond,
		FolderOf:        m.profiles.FolderOf,
		MayRestoreFrom:  m.mayRestoreFrom,
		StopCommand:     cluster.StopCommand,
		FounderWait:     bootstrap.FounderWait(m.cfg),
		ForceNewCluster: m.cfg.ForceNewCluster,
	}
}

// spawn runs a task until close. It is stopped and waited for before anything that was
// there when it began.
func (m *member) spawn(task func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { task(ctx) })
	m.onClose(func() error {
		cancel()
		running.Wait()
		return nil
	})
}

func (m *member) onClose(cleanup func() error) { m.cleanups = append(m.cleanups, cleanup) }

func (m *member) close() error {
	var errs []error
	for _, cleanup := range slices.Backward(m.cleanups) {
		errs = append(errs, cleanup())
	}
	m.cleanups = nil
	return errors.Join(errs...)
}

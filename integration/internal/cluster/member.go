package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/integration/internal/certs"
)

// A Member is one server: its settings, which may be changed while it is down,
// and its current process. One goroutine at a time starts and stops it.
type Member struct {
	Name      string
	Program   string
	DataDir   string
	ClientURL string
	// PeerURL is where the other members reach this one, and ListenPeerURL where
	// it listens. They differ when a proxy stands between.
	PeerURL, ListenPeerURL string
	// Flags follow the ones that the fields above give.
	Flags []string
	// Pair is the certificate on both ports, if the cluster has TLS.
	Pair *certs.Pair
	// MayEnd says that it is no error if the member ends by itself.
	MayEnd bool

	// Client is a stock client that knows only this member.
	Client *clientv3.Client
	// Conn is for raw gRPC stubs. It retries nothing, and fails at once while
	// the member is down.
	Conn *grpc.ClientConn

	cluster *Cluster
	process atomic.Pointer[Process] // nil unless the member is meant to run
	paused  atomic.Bool
	crashes []error
}

// Args returns the member's command line.
func (m *Member) Args() []string {
	return append([]string{
		"--name=" + m.Name,
		"--data-dir=" + m.DataDir,
		"--listen-client-urls=" + m.ClientURL,
		"--advertise-client-urls=" + m.ClientURL,
		"--listen-peer-urls=" + m.ListenPeerURL,
		"--initial-advertise-peer-urls=" + m.PeerURL,
		"--initial-cluster=" + m.cluster.initialCluster(),
	}, m.Flags...)
}

// Launch starts the member's process, and does not wait for it to serve.
func (m *Member) Launch() error {
	if m.process.Load() != nil {
		return fmt.Errorf("%s is already running", m.Name)
	}
	p, err := Spawn(m.cluster.config.Dir, m.logPath(), m.Program, m.Args()...)
	if err != nil {
		return err
	}
	m.process.Store(p)
	return nil
}

// WaitReady waits until the member answers a linearizable read.
func (m *Member) WaitReady(ctx context.Context) error {
	p := m.process.Load()
	if p == nil {
		return fmt.Errorf("%s was not started", m.Name)
	}
	err := Poll(ctx, func(ctx context.Context) error {
		if p.Ended() {
			return nil
		}
		// With no leader, etcd would hold the read until the attempt timed out.
		_, err := pb.NewKVClient(m.Conn).Range(clientv3.WithRequireLeader(ctx), &pb.RangeRequest{Key: []byte("ready")})
		if errors.Is(err, rpctypes.ErrGRPCUserEmpty) {
			return nil // Auth is on, and a read is judged only after it has caught up.
		}
		return err
	})
	if p.Ended() {
		return fmt.Errorf("%s ended before it served (%s):\n%s", m.Name, p.cmd.ProcessState, m.LogTail(10))
	}
	if err != nil {
		return fmt.Errorf("waiting for %s to serve: %w", m.Name, err)
	}
	return nil
}

// Process returns the member's process, or nil after Kill, Stop or Wait.
func (m *Member) Process() *Process { return m.process.Load() }

// Up reports whether the member is running and not paused.
func (m *Member) Up() bool {
	p := m.process.Load()
	return p != nil && !p.Ended() && !m.paused.Load()
}

// Kill ends the member as kill -9 does. It does nothing to one that is down.
func (m *Member) Kill() { Kill(m) }

// Kill ends members as kill -9 does, all before it waits for any.
func Kill(members ...*Member) {
	for _, m := range members {
		if p := m.signalEnd(syscall.SIGKILL); p != nil {
			defer p.Kill()
		}
	}
}

// Stop sends SIGTERM and waits for the member to end. It is an error if the
// member fails on its way out, or has to be killed when ctx ends.
func (m *Member) Stop(ctx context.Context) error {
	p := m.signalEnd(syscall.SIGTERM)
	if p == nil {
		return nil
	}
	p.Signal(syscall.SIGCONT)
	defer p.Kill()
	select {
	case <-p.Done():
	case <-ctx.Done():
		return fmt.Errorf("%s outlived SIGTERM: %w", m.Name, ctx.Err())
	}
	// etcd ends by raising the signal again.
	if status := p.cmd.ProcessState.Sys().(syscall.WaitStatus); p.Wait() != nil && status.Signal() != syscall.SIGTERM {
		return fmt.Errorf("stopping %s: %w", m.Name, p.Wait())
	}
	return nil
}

// Wait is for a member that is expected to end by itself. It returns the exit code.
func (m *Member) Wait(ctx context.Context) (int, error) {
	p := m.process.Load()
	if p == nil {
		return 0, fmt.Errorf("%s was not started", m.Name)
	}
	select {
	case <-p.Done():
		m.process.Store(nil)
		return p.cmd.ProcessState.ExitCode(), nil
	case <-ctx.Done():
		return 0, fmt.Errorf("waiting for %s to end: %w", m.Name, ctx.Err())
	}
}

func (m *Member) signalEnd(sig syscall.Signal) *Process {
	p := m.process.Swap(nil)
	m.paused.Store(false)
	if p == nil {
		return nil
	}
	if p.Ended() && !m.MayEnd {
		m.crashes = append(m.crashes, fmt.Errorf("%s ended by itself (%s)", m.Name, p.cmd.ProcessState))
	}
	p.Signal(sig)
	return p
}

// Pause freezes the member with SIGSTOP. Its connections stay open.
func (m *Member) Pause() {
	if p := m.process.Load(); p != nil {
		m.paused.Store(true)
		p.Signal(syscall.SIGSTOP)
		for !p.Ended() && !p.frozen() {
			time.Sleep(time.Millisecond)
		}
	}
}

// Resume undoes Pause.
func (m *Member) Resume() {
	if p := m.process.Load(); p != nil {
		p.Signal(syscall.SIGCONT)
		m.paused.Store(false)
	}
}

// Status asks the member for its status.
func (m *Member) Status(ctx context.Context) (*pb.StatusResponse, error) {
	return pb.NewMaintenanceClient(m.Conn).Status(ctx, &pb.StatusRequest{})
}

// StatePath returns the path of a part of quorate's state, such as "store" or "journal/*.first".
// For the journal it is a pattern.
func (m *Member) StatePath(part string) string {
	if rest, inJournal := strings.CutPrefix(part, "journal"); inJournal {
		return filepath.Join(m.DataDir, "member", "wal", "journal-*"+rest)
	}
	return filepath.Join(m.DataDir, "member", "quorate", part)
}

func (m *Member) logPath() string { return filepath.Join(m.cluster.config.Dir, m.Name+".log") }

// Log returns all that the member has printed, over all its runs.
func (m *Member) Log() string {
	text, _ := os.ReadFile(m.logPath()) // a member that never ran has no log
	return string(text)
}

// LogTail returns the last n lines of Log.
func (m *Member) LogTail(n int) string {
	lines := strings.Split(strings.TrimSpace(m.Log()), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}

// faults returns what went wrong in the member's processes without being asked for.
func (m *Member) faults() error {
	errs := m.crashes
	log := "\n" + m.Log()
	for _, mark := range []string{"\nWARNING: DATA RACE", "\npanic: ", "\nfatal error: "} {
		if at := strings.Index(log, mark); at >= 0 {
			errs = append(errs, fmt.Errorf("%s reported:%.6000s", m.Name, log[at:]))
		}
	}
	return errors.Join(errs...)
}

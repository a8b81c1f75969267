package measure

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// A door is two connections to one member: the stock client's, and one for raw stubs.
type door struct {
	client *clientv3.Client
	conn   *grpc.ClientConn
}

func doorOf(m *cluster.Member) *door { return &door{m.Client, m.Conn} }

func (d *door) leads(ctx context.Context) (bool, error) {
	status, err := pb.NewMaintenanceClient(d.conn).Status(ctx, &pb.StatusRequest{})
	return err == nil && status.Leader == status.Header.MemberId, err
}

// A target is the servers of one trial. It must be closed, even if opening it failed.
type target struct {
	// prefix begins every key that the trial touches.
	prefix           string
	leader, follower *door
	// cluster and leading are nil, and processes is empty, if somebody else runs the servers.
	cluster   *cluster.Cluster
	leading   *cluster.Member
	processes []*cluster.Process

	cleanUps []func() error
}

func newTarget() *target { return &target{prefix: "bench-" + rand.Text()[:10] + "/"} }

func (t *target) onClose(cleanUp func() error) { t.cleanUps = append(t.cleanUps, cleanUp) }

// close adds its own errors to a trial's.
func (t *target) close(err *error) {
	for _, cleanUp := range slices.Backward(t.cleanUps) {
		*err = errors.Join(*err, cleanUp())
	}
}

func (t *target) makeDir(parent string) (string, error) {
	dir, err := os.MkdirTemp(parent, "quorate-bench-")
	if err == nil {
		t.onClose(func() error { return os.RemoveAll(dir) })
	}
	return dir, err
}

// create makes a fresh cluster of the system and starts it. The system's flags outrank config's.
func (t *target) create(ctx context.Context, settings Settings, system System, config cluster.Config) (err error) {
	config.Program, config.Flags = system.program, append(config.Flags, system.flags...)
	if config.Dir, err = t.makeDir(settings.Dir); err != nil {
		return err
	}
	if t.cluster, err = cluster.New(config); err != nil {
		return err
	}
	t.onClose(t.cluster.Close)
	return t.start(ctx)
}

func (t *target) start(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*grace)
	defer cancel()
	if err := cluster.Start(ctx, t.cluster.Members...); err != nil {
		return err
	}
	t.processes = nil
	for _, m := range t.cluster.Members {
		t.processes = append(t.processes, m.Process())
	}
	return t.findLeader(ctx)
}

func (t *target) findLeader(ctx context.Context) (err error) {
	if t.leading, err = cluster.WaitLeader(ctx, t.cluster.Members...); err != nil {
		return err
	}
	t.leader = doorOf(t.leading)
	if others := t.cluster.Others(t.leading); len(others) > 0 {
		t.follower = doorOf(others[0])
	}
	return nil
}

// moveLeader makes m the leader.
func (t *target) moveLeader(ctx context.Context, m *cluster.Member) error {
	ctx, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	return cluster.Poll(ctx, func(ctx context.Context) error {
		if t.leading != m {
			status, err := m.Status(ctx)
			if err != nil {
				return err
			}
			_, err = t.leader.client.MoveLeader(ctx, status.Header.MemberId)
			if err = errors.Join(err, t.findLeader(ctx)); t.leading != m {
				return errors.Join(fmt.Errorf("%s does not lead", m.Name), err)
			}
		}
		return nil
	})
}

// A usage is the servers' total CPU time and their highest peak of memory, which are zero
// where they cannot be read, and the CPU time of this process.
type usage struct {
	cluster.Usage
	clientCPU time.Duration
}

func (t *target) usage() (total usage) {
	var own syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &own) // It fails only for bad arguments.
	total.clientCPU = time.Duration(own.Utime.Nano() + own.Stime.Nano())
	for _, p := range t.processes {
		u, _ := p.Usage() // A member that has died fails the trial when it is closed.
		total.CPU += u.CPU
		total.PeakRSS = max(total.PeakRSS, u.PeakRSS)
	}
	return total
}

package measure

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// A door is a stock client of one member or of all, and the means to make more clients like it.
type door struct {
	client *clientv3.Client
	urls   []string
	tls    *tls.Config
}

func (t *target) dial(config *tls.Config, urls ...string) (*door, error) {
	client, err := cluster.NewTLSClient(config, urls...)
	if err != nil {
		return nil, err
	}
	t.onClose(func() error {
		_ = client.Close() // It reports its own cancellation.
		return nil
	})
	return &door{client, urls, config}, nil
}

func (t *target) doorOf(m *cluster.Member) *door {
	return &door{m.Client, []string{m.ClientURL}, t.cluster.ClientTLS()}
}

// leads does not wait for a member that is down.
func (d *door) leads(ctx context.Context) (bool, error) {
	status, err := pb.NewMaintenanceClient(d.client.ActiveConnection()).Status(ctx, &pb.StatusRequest{})
	return err == nil && status.Leader == status.Header.MemberId, err
}

// A target is the servers of one trial. It must be closed, even if opening it failed.
type target struct {
	// prefix begins every key that the trial touches.
	prefix                string
	leader, follower, all *door
	// cluster and leading are nil, and processes is empty, if somebody else runs the servers.
	cluster   *cluster.Cluster
	leading   *cluster.Member
	processes []*cluster.Process // the leader's first
	// jsonURL is set if JSON has a port of its own.
	jsonURL string
	// kubernetes is nil until a load needs an API server.
	kubernetes *apiServer

	prepared map[string]bool
	cleanUps []func() error
}

func newTarget() *target {
	return &target{prefix: "bench-" + rand.Text()[:10] + "/", prepared: map[string]bool{}}
}

// once prepares something that later steps share, unless an earlier step has.
func (t *target) once(what string, prepare func() error) error {
	if !t.prepared[what] {
		if err := prepare(); err != nil {
			return fmt.Errorf("preparing %s: %w", what, err)
		}
		t.prepared[what] = true
	}
	return nil
}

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

// create makes a fresh cluster of the system and starts it.
func (t *target) create(ctx context.Context, settings Settings, system System, config cluster.Config) error {
	if err := t.prepare(settings, system, config); err != nil {
		return err
	}
	return t.start(ctx)
}

// prepare makes a cluster that is not started yet. The system's flags outrank config's.
func (t *target) prepare(settings Settings, system System, config cluster.Config) (err error) {
	config.Program, config.Flags = system.program, append(config.Flags, system.flags...)
	if config.Dir, err = t.makeDir(settings.Dir); err != nil {
		return err
	}
	if t.cluster, err = cluster.New(config); err != nil {
		return err
	}
	t.onClose(t.cluster.Close)
	t.all, err = t.dial(t.cluster.ClientTLS(), t.cluster.Endpoints()...)
	return err
}

func (t *target) start(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*grace)
	defer cancel()
	if err := cluster.Start(ctx, t.cluster.Members...); err != nil {
		return err
	}
	return t.findLeader(ctx)
}

func (t *target) findLeader(ctx context.Context) (err error) {
	if t.leading, err = cluster.WaitLeader(ctx, t.cluster.Members...); err != nil {
		return err
	}
	t.leader, t.processes = t.doorOf(t.leading), []*cluster.Process{t.leading.Process()}
	for _, m := range slices.Backward(t.cluster.Others(t.leading)) {
		t.follower, t.processes = t.doorOf(m), append(t.processes, m.Process())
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

// A usage is what has been consumed so far. It has no members where theirs cannot be read.
type usage struct {
	members []cluster.Usage
	// clientCPU is that of this process, and of the clients that it has started.
	clientCPU time.Duration
}

func (t *target) usage() (u usage) {
	for _, who := range []int{syscall.RUSAGE_SELF, syscall.RUSAGE_CHILDREN} {
		var used syscall.Rusage
		_ = syscall.Getrusage(who, &used) // It fails only for bad arguments.
		u.clientCPU += time.Duration(used.Utime.Nano() + used.Stime.Nano())
	}
	if t.kubernetes != nil {
		running, _ := t.kubernetes.process.Usage() // Once it has ended, it counts among the children.
		u.clientCPU += running.CPU
	}
	for _, p := range t.processes {
		member, err := p.Usage()
		if err != nil {
			return usage{clientCPU: u.clientCPU} // A member that has died fails the trial when it is closed.
		}
		u.members = append(u.members, member)
	}
	return u
}

// overall is the members' total CPU time, and the memory of the largest.
func (u usage) overall() (all cluster.Usage) {
	for _, m := range u.members {
		all.CPU, all.RSS, all.PeakRSS = all.CPU+m.CPU, max(all.RSS, m.RSS), max(all.PeakRSS, m.PeakRSS)
	}
	return all
}

package nemesis

import (
	"context"
	"errors"
	"fmt"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// A step of a recovery is tried again until it succeeds. Other faults go on meanwhile.
type step func(context.Context) error

// recovering takes a member for one without its past until the steps are done and it answers a linearizable read.
func (n *Nemesis) recovering(m *cluster.Member, steps ...step) {
	m.MayEnd = true
	n.recoveries[m] = append(steps, func(ctx context.Context) error { return read(ctx, m) })
}

// gate returns a step that holds a recovery back until open is called.
func gate() (wait step, open func()) {
	err := errors.New("the fault still holds")
	return func(context.Context) error { return err }, func() { err = nil }
}

func (n *Nemesis) sound(m *cluster.Member) bool { return n.recoveries[m] == nil }

func (n *Nemesis) serving(m *cluster.Member) bool { return m.Up() && n.sound(m) }

func (n *Nemesis) calm() bool { return len(n.active) == 0 && len(n.recoveries) == 0 }

// mayLosePast reports whether a majority would keep theirs.
func (n *Nemesis) mayLosePast(m *cluster.Member) bool {
	return n.serving(m) && len(n.recoveries) < (len(n.cluster.Members)-1)/2
}

// advance takes each recovery as far as it goes, and returns why some are not done.
func (n *Nemesis) advance(ctx context.Context) (waiting error) {
	for _, m := range n.cluster.Members {
		for !n.sound(m) {
			if err := n.recoveries[m][0](ctx); err != nil {
				waiting = errors.Join(waiting, fmt.Errorf("%s, with %d steps to go: %w", m.Name, len(n.recoveries[m]), err))
				break
			}
			if n.recoveries[m] = n.recoveries[m][1:]; len(n.recoveries[m]) == 0 {
				delete(n.recoveries, m)
				m.MayEnd = false
				n.tell(m.Name + " has recovered")
			}
		}
	}
	return waiting
}

// awaitRecoveries is for when no fault holds.
func (n *Nemesis) awaitRecoveries(ctx context.Context) error {
	return n.await(ctx, "no fault holds, and a member does not recover", n.advance)
}

func read(ctx context.Context, m *cluster.Member) error {
	if !m.Up() {
		return errors.New("it is down")
	}
	_, err := pb.NewKVClient(m.Conn).Range(ctx, &pb.RangeRequest{Key: []byte("ready")})
	return err
}

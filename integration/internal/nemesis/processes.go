package nemesis

import (
	"context"
	"fmt"
	"slices"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// hold keeps the supervisor from starting members until release is called.
func (n *Nemesis) hold(victims ...*cluster.Member) (release func()) {
	for _, m := range victims {
		n.held[m]++
	}
	return func() {
		for _, m := range victims {
			n.held[m]--
		}
	}
}

func (n *Nemesis) kill(victims ...*cluster.Member) (release func()) {
	cluster.Kill(victims...)
	return n.hold(victims...)
}

// halt ends a member by SIGTERM or by kill -9.
func (n *Nemesis) halt(ctx context.Context, m *cluster.Member) (release func(), err error) {
	if n.rand.IntN(2) == 0 {
		ctx, cancel := context.WithTimeout(ctx, n.config.Patience)
		defer cancel()
		err = m.Stop(ctx)
	}
	return n.kill(m), err
}

// supervise starts the members that no fault holds down. It does not wait for
// them to serve, so the next fault may find them starting.
func (n *Nemesis) supervise() error {
	for _, m := range n.cluster.Members {
		if p := m.Process(); p != nil && p.Ended() {
			if !m.MayEnd {
				return fmt.Errorf("%s ended by itself: %s", m.Name, m.LogTail(1))
			}
			n.tell(m.Name + " has ended")
			n.Counts["exits of a removed or damaged member"]++
			m.Kill()
		}
		if m.Process() == nil && n.held[m] == 0 {
			if err := m.Launch(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n *Nemesis) runsOldRelease(m *cluster.Member) bool {
	return n.config.Upgrade != "" && m.Program != n.config.Upgrade
}

// mayUpgrade waits for a member that is out, which the cluster's new level might refuse.
func mayUpgrade(n *Nemesis, m *cluster.Member) bool {
	return n.runsOldRelease(m) && n.serving(m) && n.leaver == nil
}

func upgrade(ctx context.Context, n *Nemesis, order members) (func(), error) {
	release, err := n.halt(ctx, order[0])
	order[0].Program = n.config.Upgrade
	if !slices.ContainsFunc(order, n.runsOldRelease) {
		n.Counts["clusters upgraded"]++
	}
	return release, err
}

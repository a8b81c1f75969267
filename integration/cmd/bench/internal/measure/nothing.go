package measure

import (
	"context"
	"os"
	"path/filepath"
	"strconv"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/nothing"
	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/ports"
)

// startNothing starts the server that does nothing as a process of its own, as the real ones are.
// It has three endpoints, so that a client of all has as many connections as to a cluster.
func (t *target) startNothing(ctx context.Context, settings Settings) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := t.makeDir(settings.Dir)
	if err != nil {
		return err
	}
	reserved, err := ports.Reserve(4)
	if err != nil {
		return err
	}
	t.onClose(func() error { ports.Release(reserved); return nil })
	args, urls := []string{nothing.Command, strconv.Itoa(settings.ValueSize)}, []string{}
	for _, port := range reserved {
		args, urls = append(args, port.Addr()), append(urls, port.URL())
	}
	p, err := cluster.Spawn(dir, filepath.Join(dir, "log"), self, args...)
	if err != nil {
		return err
	}
	t.onClose(func() error { p.Kill(); return nil })
	t.processes = []*cluster.Process{p}
	if t.leader, err = t.dial(nil, urls[1]); err != nil {
		return err
	}
	if t.all, err = t.dial(nil, urls[1:]...); err != nil {
		return err
	}
	t.follower, t.jsonURL = t.leader, urls[0]
	ctx, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	return cluster.Poll(ctx, func(ctx context.Context) error {
		_, err := t.leader.client.Get(ctx, t.prefix)
		return err
	})
}

package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/quorate-db/quorate/server"
)

const (
	maxDevMembers = 9
	devPrefix     = "dev-"
)

// devCluster is a cluster in one process. Each member takes two ports in a row: one for
// clients, one for peers.
type devCluster struct {
	members  int
	basePort int
	dataDir  string
	logLevel string
}

// dev runs a local cluster until ctx ends or a member fails. It reads no ETCD_* variable,
// since those describe one member.
func dev(ctx context.Context, args []string, stdout io.Writer) error {
	c, err := parseDev(args, stdout)
	if errors.Is(err, flag.ErrHelp) {
		return nil
	} else if err != nil {
		return usageError{err}
	}
	fate := "kept"
	if c.dataDir == "" {
		if c.dataDir, err = os.MkdirTemp("", "quorate-dev-"); err != nil {
			return err
		}
		defer os.RemoveAll(c.dataDir)
		fate = "deleted at the end; --data-dir keeps it"
	} else if err := c.checkFolder(); err != nil {
		return err
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	members, err := c.start()
	if errors.Is(err, syscall.EADDRINUSE) { // The error names a member's flag, which dev does not take.
		err = fmt.Errorf("%w; stop what runs there, or choose other ports with quorate dev --base-port", err)
	}
	if err != nil {
		return cmp.Or(err, stopAll(members))
	}
	for _, m := range members {
		go func() {
			<-m.Done()
			stop()
		}()
	}
	if awaitReady(ctx, members) {
		c.greet(stdout, fate)
		<-ctx.Done()
	}
	return stopAll(members)
}

func parseDev(args []string, stdout io.Writer) (*devCluster, error) {
	c := &devCluster{}
	flags := flag.NewFlagSet("quorate dev", flag.ContinueOnError)
	flags.IntVar(&c.members, "members", 3, "how many members to run")
	flags.IntVar(&c.basePort, "base-port", 2379, "the first member's client port; each member takes two ports in a row")
	flags.StringVar(&c.dataDir, "data-dir", "", "a `folder` to keep the data in (default: a temporary one)")
	flags.StringVar(&c.logLevel, "log-level", "error", "the least severe `level` to log")
	flags.SetOutput(io.Discard)
	err := flags.Parse(args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		flags.SetOutput(stdout)
		flags.Usage()
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("%q is not a flag of quorate dev", flags.Arg(0))
	case c.members < 1 || c.members > maxDevMembers:
		err = fmt.Errorf("--members must be from 1 to %d", maxDevMembers)
	case c.basePort < 1 || c.basePort > 1<<16-2*c.members:
		err = fmt.Errorf("--base-port must be from 1 to %d", 1<<16-2*c.members)
	}
	return c, err
}

func (c *devCluster) clientPort(i int) int { return c.basePort + 2*i }
func (c *devCluster) name(i int) string    { return fmt.Sprint(devPrefix, c.clientPort(i)) }
func (c *devCluster) peerURL(i int) string { return localURL(c.clientPort(i) + 1) }

func localURL(port int) string { return fmt.Sprint("http://localhost:", port) }

// list joins what f says of each member.
func (c *devCluster) list(f func(i int) string) string {
	items := make([]string, c.members)
	for i := range items {
		items[i] = f(i)
	}
	return strings.Join(items, ",")
}

// checkFolder refuses the data of a cluster of another shape, whose members would wait for
// their old peers for ever.
func (c *devCluster) checkFolder() error {
	entries, err := os.ReadDir(c.dataDir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	var found []string
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), devPrefix) {
			found = append(found, entry.Name())
		}
	}
	if wanted := slices.Sorted(strings.SplitSeq(c.list(c.name), ",")); len(found) > 0 && !slices.Equal(found, wanted) {
		return fmt.Errorf("the data folder %q holds the members %s, which do not fit --members and --base-port", c.dataDir, strings.Join(found, ", "))
	}
	return nil
}

// start returns the members that it started, also with an error.
func (c *devCluster) start() ([]*server.Server, error) {
	var configs []server.Config
	for i := range c.members {
		clientURL := localURL(c.clientPort(i))
		cfg, err := server.ParseConfig([]string{
			"--name", c.name(i), "--data-dir", filepath.Join(c.dataDir, c.name(i)), "--log-level", c.logLevel,
			"--listen-client-urls", clientURL, "--advertise-client-urls", clientURL,
			"--listen-peer-urls", c.peerURL(i), "--initial-advertise-peer-urls", c.peerURL(i),
			"--initial-cluster", c.list(func(i int) string { return c.name(i) + "=" + c.peerURL(i) }),
			"--initial-cluster-token", "quorate-dev",
		}, nil)
		if err != nil {
			return nil, usageError{err}
		}
		configs = append(configs, cfg)
	}
	// All folders are made first, so that a start that fails halfway can be repeated.
	for i := range c.members {
		if err := os.MkdirAll(filepath.Join(c.dataDir, c.name(i)), 0o700); err != nil {
			return nil, err
		}
	}
	var members []*server.Server
	for _, cfg := range configs {
		m, err := server.Start(cfg)
		if err != nil {
			return members, err
		}
		members = append(members, m)
	}
	return members, nil
}

func (c *devCluster) greet(stdout io.Writer, fate string) {
	endpoints := c.list(func(i int) string { return fmt.Sprint("localhost:", c.clientPort(i)) })
	fmt.Fprintf(stdout, `The cluster is ready.

  Endpoints: %[1]s
  Data:      %[2]s (%[3]s)

Try it:

  etcdctl --endpoints=%[1]s put greeting hello
  curl %[4]s/health

Ctrl-C stops it.
`, endpoints, c.dataDir, fate, localURL(c.basePort))
}

func awaitReady(ctx context.Context, members []*server.Server) bool {
	for _, m := range members {
		select {
		case <-m.Ready():
		case <-ctx.Done():
			return false
		}
	}
	return true
}

func stopAll(members []*server.Server) error {
	errs := make([]error, len(members))
	var stopping sync.WaitGroup
	for i, m := range members {
		stopping.Go(func() { errs[i] = m.Stop() })
	}
	stopping.Wait()
	return errors.Join(errs...)
}

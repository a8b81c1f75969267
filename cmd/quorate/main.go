package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/quorate-db/quorate/server"
)

const usage = `Usage:
  quorate [flags]       Run one member of a cluster.
  quorate dev [flags]   Run a whole cluster on this machine; see quorate dev --help.
  quorate status        Show what a member knows of its cluster; see quorate status --help.
  quorate snapshot      Save a stopped member, or restore a backup; see quorate snapshot --help.
  quorate migrate       Check an etcd member, or go back to etcd; see quorate migrate --help.
  quorate health        Check a member on this machine; see quorate health --help.
  quorate --version
  quorate --help

`

// usageError is a fault in the arguments.
type usageError struct{ error }

func main() {
	calmSysmon()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	paceCollector(ctx)
	os.Exit(run(ctx, os.Args[1:], os.Environ(), os.Stdout, os.Stderr))
}

// run works until ctx ends, and returns the exit code.
func run(ctx context.Context, args, environ []string, stdout, stderr io.Writer) int {
	err := dispatch(ctx, args, environ, stdout)
	if err == nil {
		return 0
	}
	fmt.Fprintln(stderr, "quorate:", strings.ReplaceAll(err.Error(), "\n", "; "))
	if errors.As(err, new(usageError)) {
		return 2
	}
	return 1
}

func dispatch(ctx context.Context, args, environ []string, stdout io.Writer) error {
	if len(args) > 0 {
		switch rest := args[1:]; args[0] {
		case "dev":
			return dev(ctx, rest, stdout)
		case "status":
			return status(ctx, rest, environ, stdout)
		case "snapshot":
			return snapshot(ctx, rest, stdout)
		case "migrate":
			return migrate(ctx, rest, environ, stdout)
		case "health":
			return health(ctx, rest, environ, stdout)
		}
	}
	return serve(ctx, args, environ, stdout)
}

func serve(ctx context.Context, args, environ []string, stdout io.Writer) error {
	cfg, err := server.ParseConfig(args, environ)
	switch {
	case errors.Is(err, server.ErrHelp):
		_, err := fmt.Fprint(stdout, usage, server.Help())
		return err
	case errors.Is(err, server.ErrVersion):
		return printVersion(stdout)
	case err != nil:
		return usageError{err}
	}
	member, err := start(ctx, cfg)
	if member == nil {
		return err
	}
	for ready := member.Ready(); ; ready = nil {
		select {
		case <-ready:
			notify(daemon.SdNotifyReady)
			continue
		case <-ctx.Done():
		case <-member.Done():
		}
		notify(daemon.SdNotifyStopping)
		return member.Stop()
	}
}

// startGrace is how long a start may go on after a signal.
const startGrace = 2 * time.Second

// start returns no member and no error if a signal ends a start that waits, as for a name to
// resolve. The process may then exit: a start is safe to kill at any point.
func start(ctx context.Context, cfg server.Config) (*server.Server, error) {
	var (
		member *server.Server
		err    error
	)
	started := make(chan struct{})
	go func() {
		defer close(started)
		member, err = server.Start(cfg)
	}()
	select {
	case <-started:
	case <-ctx.Done():
		select {
		case <-started:
		case <-time.After(startGrace):
			return nil, nil
		}
	}
	return member, err
}

// notify tells systemd of a new state, if the process is a unit of Type=notify.
func notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		fmt.Fprintln(os.Stderr, "quorate: cannot notify systemd:", err)
	}
}

// printVersion begins with the line that tools look for in etcd's output.
func printVersion(stdout io.Writer) error {
	quorate, etcd := server.Version()
	_, err := fmt.Fprintf(stdout, "etcd Version: %s\nquorate Version: %s\nGo Version: %s\nGo OS/Arch: %s/%s\n",
		etcd, quorate, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}

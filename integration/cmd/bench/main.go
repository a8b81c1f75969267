package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/nothing"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

func main() {
	// go-ycsb prints a line for each workload that it makes. Keep that out of the tables.
	out := os.Stdout
	if null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0); err == nil {
		os.Stdout = null
	}
	// The client's garbage collector would take CPU from the servers.
	debug.SetGCPercent(400)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], out, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out, log io.Writer) error {
	if len(args) > 0 && args[0] == nothing.Command {
		return nothing.Serve(args[1:])
	}
	o, err := parseOptions(args, log)
	if err != nil {
		return err
	}
	if o.reportOnly {
		return publish(o.out, out)
	}
	if err := o.openSystems(ctx); err != nil {
		return err
	}
	s := &session{options: o}
	if o.out != "" {
		if s.folder, err = results.Create(o.out); err != nil {
			return err
		}
	}
	// What was measured before an error or an interrupt is still reported.
	err = s.measure(ctx, schedule(o))
	return errors.Join(err, s.report(out))
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"syscall"
)

func main() {
	// go-ycsb prints a line for each workload that it makes. Keep that out of the table.
	out := os.Stdout
	if null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0); err == nil {
		os.Stdout = null
	}
	// The client's garbage collector would take CPU from the servers.
	debug.SetGCPercent(400)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], out)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

func run(ctx context.Context, args []string, out io.Writer) error {
	if len(args) > 0 && args[0] == "scale" {
		return runScale(ctx, args[1:], out)
	}
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	var all []*series
	for _, cell := range o.cells {
		for _, system := range o.systems {
			all = append(all, &series{cell: cell, system: system})
		}
	}
	// What was measured before an error or an interrupt is still reported.
	errs := []error{measureAll(ctx, o, all)}

	fmt.Fprintf(out, "\n%d members, %d keys of %d bytes, clients at the leader; medians of %d runs of %v; %s/%s, %d CPUs\n\n",
		o.members, o.records, o.valueSize, o.repeats, o.duration, runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	rows := tabulate(all)
	errs = append(errs, writeTable(out, rows))
	if o.csv != "" {
		errs = append(errs, writeCSV(o.csv, rows))
	}
	if slices.ContainsFunc(all, func(s *series) bool { return s.failed() > 0 }) {
		errs = append(errs, errors.New("some operations failed"))
	}
	return errors.Join(errs...)
}

func measureAll(ctx context.Context, o options, all []*series) error {
	done, total := 0, o.repeats*len(all)
	for repeat := range o.repeats {
		for rivals := range slices.Chunk(all, len(o.systems)) {
			for turn := range rivals {
				s := rivals[(repeat+turn)%len(rivals)]
				runtime.GC()
				sample, err := measure(ctx, o, s.cell, s.system)
				if err != nil {
					return fmt.Errorf("%v on %s: %w", s.cell, s.system.name, err)
				}
				s.samples = append(s.samples, sample)
				done++
				progress("[%2d/%d] %-16v %-8s %6.0f ops/s, p99 %.2f ms", done, total, s.cell, s.system.name, sample.throughput, sample.p99)
			}
		}
	}
	return nil
}

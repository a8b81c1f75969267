package main

import (
	"errors"
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/quorate-db/quorate/integration/internal/programs"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

// baseline is the system that ratios refer to.
const baseline = "etcd"

// A system is a server and the way to start it.
type system struct {
	name, program string
	flags         []string
}

type options struct {
	cells                                []cell
	systems                              []system
	members, records, valueSize, repeats int
	watchers, idleWatchers               int
	warmUp, duration                     time.Duration
	dir, csv                             string
}

func parseOptions(args []string) (o options, err error) {
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	cells := flags.String("cells", defaultCells, "what to measure: a list of WORKLOAD/CLIENTS[/ROUNDTRIP]; workloads are write, YCSB's a to f, and with watchers idle, fanout and notify")
	systems := flags.String("systems", "quorate,etcd", "a list of quorate, etcd or NAME=PATH, each with any server flags after a space")
	flags.IntVar(&o.members, "members", 3, "members in a cluster")
	flags.IntVar(&o.records, "records", 1000, "keys loaded before a run")
	flags.IntVar(&o.valueSize, "value-size", 1024, "bytes in a value")
	flags.IntVar(&o.watchers, "watchers", 1000, "watchers of the prefix in the workload fanout")
	flags.IntVar(&o.idleWatchers, "idle-watchers", 10_000, "watchers in the workload idle")
	flags.IntVar(&o.repeats, "repeats", 3, "runs of each cell on each system")
	flags.DurationVar(&o.warmUp, "warm-up", time.Second, "unmeasured load before each run")
	flags.DurationVar(&o.duration, "duration", 5*time.Second, "measured time of each run")
	flags.StringVar(&o.dir, "dir", "", "where data folders go, which should be a real disk (default: the temporary folder)")
	flags.StringVar(&o.csv, "csv", "", "also write the table to this CSV file")
	_ = flags.Parse(args) // exits on an error

	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case min(o.members, o.records, o.repeats, o.watchers, o.idleWatchers) < 1 || o.duration <= 0 || o.warmUp < 0:
		return o, errors.New("-members, -records, -repeats, -watchers, -idle-watchers and -duration must be above 0, and -warm-up not below")
	case o.valueSize < 0 || o.valueSize > workload.MaxValueSize:
		return o, fmt.Errorf("-value-size must be from 0 to %d", workload.MaxValueSize)
	}
	if o.dir != "" {
		if o.dir, err = filepath.Abs(o.dir); err != nil {
			return o, err
		}
	}
	if o.cells, err = parseCells(*cells); err != nil {
		return o, err
	}
	o.systems, err = parseSystems(*systems)
	return o, err
}

func parseSystems(list string) (systems []system, err error) {
	for text := range strings.SplitSeq(list, ",") {
		s, err := parseSystem(text)
		if err != nil {
			return nil, fmt.Errorf("system %q: %w", text, err)
		}
		systems = append(systems, s)
	}
	return systems, nil
}

func parseSystem(text string) (s system, err error) {
	program, flags, _ := strings.Cut(strings.TrimSpace(text), " ")
	name, path, hasPath := strings.Cut(program, "=")
	s = system{name: strings.TrimSpace(name + " " + flags), flags: strings.Fields(flags)}
	switch {
	case hasPath:
		if path, err = filepath.Abs(path); err == nil {
			s.program, err = exec.LookPath(path)
		}
	case name == "quorate":
		progress("building quorate, if it has changed")
		s.program, err = programs.Quorate()
	case name == "etcd":
		progress("building etcd, if it has changed")
		s.program, err = programs.Etcd()
	default:
		err = errors.New("want quorate, etcd or NAME=PATH")
	}
	return s, err
}

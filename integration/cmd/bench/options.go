package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/measure"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

const usage = `Usage:
  bench [flags]                    a few minutes' selection
  bench full [flags]               every experiment
  bench EXPERIMENT... [flags]      some of site, matrix, tool, writes, lists, watch, paced,
                                   kubernetes, apiserver, continents, failover, stability, scale, soak
  bench -cells CELL,... [flags]    cells of your choice
  bench report [-out DIR]          tables and plots again, from saved results

Flags:
`

// Where results go unless -out says otherwise. Those of -cells and -only are only printed.
const quickFolder, fullFolder = "bin/bench-quick", "bin/bench-full"

// In options, a members, repeats or duration of 0 and a warmUp below 0 leave it to the experiment.
type options struct {
	measure.Settings
	experiments       []results.Experiment
	quick, reportOnly bool
	cells             []results.Cell
	only              []string
	systemList        string
	systems           []measure.System
	members, repeats  int
	warmUp, duration  time.Duration
	keys              []int
	churn             float64
	out               string
}

func parseOptions(args []string, log io.Writer) (o options, err error) {
	o.Note = func(format string, args ...any) { fmt.Fprintf(log, format+"\n", args...) }
	o.warmUp, o.keys = -1, []int{100_000, 1_000_000}
	words := args
	if i := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "-") }); i >= 0 {
		words = args[:i]
	}
	flags := o.flags()
	if err := flags.Parse(args[len(words):]); err != nil {
		if errors.Is(err, flag.ErrHelp) {
			fmt.Fprint(log, usage)
			flags.SetOutput(log)
			flags.PrintDefaults()
		}
		return o, err
	}
	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q: experiments come before the flags", flags.Arg(0))
	case min(o.Records, o.Watchers, o.IdleWatchers, o.ScatteredKeys, o.Objects) < 1:
		return o, errors.New("-records, -watchers, -idle-watchers, -scattered-keys and -objects must be above 0")
	case min(o.members, o.repeats) < 0 || o.duration < 0:
		return o, errors.New("-members, -repeats and -duration must not be below 0")
	case o.ValueSize < 0 || o.ValueSize > workload.MaxValueSize:
		return o, fmt.Errorf("-value-size must be from 0 to %d", workload.MaxValueSize)
	case !(o.churn >= 0 && o.churn <= 1):
		return o, errors.New("-churn must be from 0 to 1")
	}
	if o.Dir != "" {
		if o.Dir, err = filepath.Abs(o.Dir); err != nil {
			return o, err
		}
	}
	err = o.choose(words)
	return o, err
}

func (o *options) flags() *flag.FlagSet {
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&o.systemList, "systems", "quorate,etcd", "a `list` of quorate, etcd or NAME=PATH, each with any server flags after a space;\n"+
		"of running clusters, as NAME=URL URL... [--cacert=FILE --cert=FILE --key=FILE];\nand of nothing, a gRPC server that does nothing")
	flags.Func("cells", "a `list` of "+cellForm+";\nworkloads are "+strings.Join(measure.Workloads(), ", "), list(&o.cells, parseCell))
	flags.StringVar(&o.out, "out", "", "the `folder` for results, tables and plots (default "+quickFolder+" or "+fullFolder+"; none with -cells or -only)")
	flags.StringVar(&o.Dir, "dir", "", "the `folder` for servers' data, which should be on a real disk (default: the temporary folder)")
	flags.Func("only", "a `list` of workloads, to which the experiments are cut down", list(&o.only, parseWorkload))
	flags.IntVar(&o.members, "members", 0, "members in a cluster (default: by experiment)")
	flags.IntVar(&o.repeats, "repeats", 0, "runs of each cell on each system (default: 1 or 3, by cell)")
	flags.DurationVar(&o.duration, "duration", 0, "measured time of each run, and the time before and after a failover (default: by cell)")
	flags.Func("warm-up", "the `duration` of unmeasured load before each run (default: by cell)", func(text string) (err error) {
		if o.warmUp, err = time.ParseDuration(text); err == nil && o.warmUp < 0 {
			err = errors.New("it is below 0")
		}
		return err
	})
	flags.IntVar(&o.Records, "records", 1000, "keys loaded before a run")
	flags.IntVar(&o.ValueSize, "value-size", 1024, "bytes in a value")
	flags.IntVar(&o.Watchers, "watchers", 1000, "watchers of the prefix in the workload fanout")
	flags.IntVar(&o.IdleWatchers, "idle-watchers", 10_000, "watchers in the workload idle")
	flags.IntVar(&o.ScatteredKeys, "scattered-keys", 300_000, "keys in the store of lists and soak")
	flags.IntVar(&o.Objects, "objects", 50_000, "objects in the store of apiserver")
	flags.Func("keys", "for scale, a `list` of the numbers of keys (default 100000,1000000)", list(&o.keys, func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < measure.PageKeys {
			err = fmt.Errorf("want a number of at least %d", measure.PageKeys)
		}
		return n, err
	}))
	flags.Float64Var(&o.churn, "churn", 0.2, "for scale, the share of keys that is overwritten, for the compaction to remove")
	return flags
}

// list reads a flag's items, which commas separate.
func list[T any](items *[]T, parse func(string) (T, error)) func(string) error {
	return func(texts string) error {
		*items = nil
		for text := range strings.SplitSeq(texts, ",") {
			item, err := parse(text)
			if err != nil {
				return fmt.Errorf("%q: %w", text, err)
			}
			*items = append(*items, item)
		}
		return nil
	}
}

// choose reads the words before the flags.
func (o *options) choose(words []string) error {
	named := slices.DeleteFunc(slices.Clone(results.Experiments), func(e results.Experiment) bool { return e == results.Custom })
	folder := fullFolder
	switch {
	case len(o.cells) > 0 && len(words) > 0:
		return fmt.Errorf("-cells does not go with %q", words[0])
	case len(o.cells) > 0:
		o.experiments, folder = []results.Experiment{results.Custom}, ""
	case len(words) == 0:
		o.experiments = []results.Experiment{results.Site, results.Matrix, results.Tool, results.Kubernetes, results.Failover}
		o.quick, folder = true, quickFolder
	case slices.Equal(words, []string{"full"}):
		o.experiments = named
	case slices.Equal(words, []string{"report"}):
		o.reportOnly = true
	default:
		for _, word := range words {
			if !slices.Contains(named, results.Experiment(word)) {
				return fmt.Errorf("%q is not one of the experiments %v; full and report stand alone", word, named)
			}
			o.experiments = append(o.experiments, results.Experiment(word))
		}
	}
	if o.out == "" && len(o.only) == 0 {
		o.out = folder
	}
	return nil
}

// openSystems builds or reaches the systems.
func (o *options) openSystems(ctx context.Context) error {
	o.Note("getting %s ready; a first build takes minutes", o.systemList)
	err := list(&o.systems, func(text string) (measure.System, error) {
		s, err := measure.ParseSystem(ctx, text)
		if err == nil && slices.ContainsFunc(o.systems, func(other measure.System) bool { return other.Name == s.Name }) {
			err = errors.New("another system has that name")
		}
		return s, err
	})(o.systemList)
	if err != nil {
		return fmt.Errorf("system %w", err)
	}
	if slices.ContainsFunc(o.systems, measure.System.Running) {
		o.NoCompaction = true
		o.Note("A running cluster gets keys under bench-*/, which are deleted afterwards. It is never compacted, so their\n" +
			"history counts against its quota until you compact it. The Kubernetes-like mix compacts no system in this run.")
	}
	return nil
}

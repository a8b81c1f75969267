package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// etcdQuota lifts etcd's default limit of 2 GiB to the most that it suggests.
const etcdQuota = "--quota-backend-bytes=8589934592"

type scaleOptions struct {
	keys                        []int
	systems                     []system
	members, valueSize, writers int
	churn                       float64
	duration                    time.Duration
	dir, csv                    string
}

func parseScale(args []string) (o scaleOptions, err error) {
	flags := flag.NewFlagSet("bench scale", flag.ExitOnError)
	keys := flags.String("keys", "100000,1000000", "a list of the numbers of keys to measure at")
	systems := flags.String("systems", "quorate,etcd", "a list of quorate, etcd or NAME=PATH, each with any server flags after a space")
	flags.IntVar(&o.members, "members", 1, "members in a cluster")
	flags.IntVar(&o.valueSize, "value-size", 1024, "bytes in a value, which are random")
	flags.IntVar(&o.writers, "writers", 20, "clients that put while latency is measured")
	flags.Float64Var(&o.churn, "churn", 0.2, "the share of keys that is overwritten, for the compaction to remove")
	flags.DurationVar(&o.duration, "duration", 3*time.Second, "how long normal write latency is measured")
	flags.StringVar(&o.dir, "dir", "", "where data folders go, which should be a real disk (default: the temporary folder)")
	flags.StringVar(&o.csv, "csv", "", "also write the table to this CSV file")
	_ = flags.Parse(args) // exits on an error

	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case min(o.members, o.writers) < 1 || o.duration <= 0:
		return o, errors.New("-members, -writers and -duration must be above 0")
	case o.valueSize < 1 || o.valueSize > txnBytes:
		return o, fmt.Errorf("-value-size must be from 1 to %d", txnBytes)
	case !(o.churn >= 0 && o.churn <= 1):
		return o, errors.New("-churn must be from 0 to 1")
	}
	for text := range strings.SplitSeq(*keys, ",") {
		n, err := strconv.Atoi(text)
		if err != nil || n < pageKeys {
			return o, fmt.Errorf("-keys: %q is not a number of at least %d", text, pageKeys)
		}
		o.keys = append(o.keys, n)
	}
	if o.dir != "" {
		if o.dir, err = filepath.Abs(o.dir); err != nil {
			return o, err
		}
	}
	o.systems, err = parseSystems(*systems)
	return o, err
}

// runScale measures each system once at each size.
func runScale(ctx context.Context, args []string, out io.Writer) error {
	o, err := parseScale(args)
	if err != nil {
		return err
	}
	// What was measured before an error or an interrupt is still reported.
	rows, err := measureSizes(ctx, o)
	fmt.Fprintf(out, "\n%d members, values of %d random bytes, %d writers; one run each; %s/%s, %d CPUs\n\n",
		o.members, o.valueSize, o.writers, runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	err = errors.Join(err, writeTable(out, rows))
	if o.csv != "" {
		err = errors.Join(err, writeCSV(o.csv, rows))
	}
	return err
}

func measureSizes(ctx context.Context, o scaleOptions) ([][]string, error) {
	rows := [][]string{{
		"keys", "system", "load s", "restart s", "db MiB", "RSS MiB", "anon MiB", "peak RSS MiB", "page ms",
		"put p99 ms", "compacting p99 ms", "ratio", "compaction s", "puts in it",
	}}
	for _, keys := range o.keys {
		for _, sys := range o.systems {
			if name, _, _ := strings.Cut(sys.name, " "); name == baseline {
				sys.flags = append([]string{etcdQuota}, sys.flags...)
			}
			s, err := measureScale(ctx, o, keys, sys)
			if err != nil {
				return rows, fmt.Errorf("%d keys on %s: %w", keys, sys.name, err)
			}
			normal, compacting := s.normal.Percentile(99).Seconds()*1e3, s.compacting.Percentile(99).Seconds()*1e3
			rows = append(rows, []string{
				strconv.Itoa(keys), sys.name, number(s.load.Seconds(), 1), number(s.restart.Seconds(), 2),
				mebibytes(s.dbBytes), mebibytes(s.memory.RSS), mebibytes(s.memory.AnonymousRSS), mebibytes(s.peakRSS), number(s.page.Seconds()*1e3, 2),
				number(normal, 2), number(compacting, 2), number(compacting/normal, 2), number(s.compaction.Seconds(), 2), strconv.Itoa(len(s.compacting.Latencies)),
			})
		}
	}
	return rows, nil
}

// mebibytes leaves a figure blank that this system cannot give.
func mebibytes(bytes uint64) string {
	if bytes == 0 {
		return ""
	}
	return number(float64(bytes)/(1<<20), 0)
}

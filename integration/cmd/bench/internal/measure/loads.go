package measure

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// A load is what the clients of a step do.
type load struct {
	run runner
	// data is put in the store before run, unless it is there already.
	data dataSet
	// valueSize outranks the user's, if it is set.
	valueSize int
	tls       bool
	// stateful loads cannot run on the server that does nothing.
	stateful bool
	// intrusive loads reach beyond their own keys, so they never run on somebody else's cluster.
	intrusive bool
	programs  []program
	// extra is about how much longer than its warm-up and window a step takes.
	extra time.Duration
}

// A runner prepares what the clients need, and gives their operation to the stage's drive.
type runner func(context.Context, *stage) error

type program = func() (path string, err error)

// loads has every workload that a cell can name.
var loads = map[string]load{
	// go-ycsb's workloads.
	"write": {run: ycsb("write")},
	"a":     {run: ycsb("a")},
	"b":     {run: ycsb("b")},
	"c":     {run: ycsb("c")},
	"d":     {run: ycsb("d"), stateful: true},
	"e":     {run: ycsb("e"), stateful: true},
	"f":     {run: ycsb("f")},

	// One kind of request alone.
	"get":       {run: get, data: records},
	"put":       {run: put, data: records},
	"put-100k":  {run: put, valueSize: 100 << 10},
	"txn":       {run: compareAndSwap},
	"delete":    {run: deleteKeys, extra: 200 * time.Millisecond},
	"page":      {run: readRange(shortPage, withValues), data: records},
	"keepalive": {run: keepAlive},
	"ttl":       {run: timeToLive},
	"lock":      {run: lock},
	"watch":     {run: openWatches},
	"json":      {run: getJSON, data: records},
	"auth":      {run: asUser(get), data: records, intrusive: true, extra: 200 * time.Millisecond},
	"auth-put":  {run: asUser(put), data: records, intrusive: true, extra: 200 * time.Millisecond},

	// etcd's own benchmark program.
	"tool-put":             tool("put", "--key-size=8", "--val-size=256", "--key-space-size=100000"),
	"tool-range":           tool("range", toolKey),
	"tool-txn-put":         tool("txn-put", "--key-size=8", "--val-size=256", "--key-space-size=100000"),
	"tool-stm":             tool("stm", "--keys=100000", "--keys-per-txn=2", "--val-size=256"),
	"tool-lease-keepalive": tool("lease-keepalive"),

	// Many keys that were written in random order.
	"pages":      {run: readRange(fullPage, withValues), data: scattered},
	"pages-keys": {run: readRange(fullPage, keysOnly), data: scattered},
	"list":       {run: readRange(twoThirds, withValues), data: scattered, extra: time.Second},
	"list-keys":  {run: readRange(twoThirds, keysOnly), data: scattered},
	"snapshot":   {run: snapshot, data: scattered, stateful: true, intrusive: true, extra: time.Second},
	"hash":       {run: hashKV, data: scattered, stateful: true, intrusive: true, extra: time.Second},
	"churn":      {run: getOrPut, data: scattered},
	"compact":    {run: compacting(getOrPut), data: scattered, stateful: true, intrusive: true},

	"paced":  {run: paced(getOrPut), data: records, stateful: true},
	"idle":   {run: besideIdleWatchers(ycsb("write")), stateful: true, extra: time.Second},
	"notify": {run: notify},
	"fanout": {run: fanOut},

	"kubernetes":         {run: likeKubernetes, tls: true, stateful: true},
	"apiserver-start":    throughAPIServer(restartAPIServer, 8*time.Second),
	"apiserver-list":     throughAPIServer(listObjects, 4*time.Second),
	"apiserver-informer": throughAPIServer(fillInformers, 8*time.Second),
	"apiserver-update":   throughAPIServer(updateObjects, 0),
	"apiserver-create":   throughAPIServer(createObjects, 0),
}

func tool(args ...string) load {
	return load{run: runTool(args), valueSize: 256, intrusive: true, programs: []program{programs.Benchmark}, extra: 700 * time.Millisecond}
}

func throughAPIServer(run runner, extra time.Duration) load {
	return load{run: run, data: objects, stateful: true, intrusive: true, programs: []program{programs.APIServer, programs.Informer}, extra: extra}
}

func (l load) adjust(settings Settings) Settings {
	settings.ValueSize = cmp.Or(l.valueSize, settings.ValueSize)
	return settings
}

// Workloads lists what a step can run.
func Workloads() []string { return slices.Sorted(maps.Keys(loads)) }

// HasLimit reports whether a workload runs on the server that does nothing.
func HasLimit(workload string) bool { return !loads[workload].stateful }

// ShareData reports whether two workloads use the same data, of which loading takes long.
func ShareData(a, b string) bool {
	data := loads[a].data
	return data == loads[b].data && (data == scattered || data == objects)
}

// DescribeData says what the settings make of a cell's data.
func DescribeData(c results.Cell, settings Settings) string {
	switch load := loads[c.Workload]; {
	case c.Keys > 0:
		return fmt.Sprintf("values of %d bytes", settings.ValueSize)
	case load.data == objects:
		return fmt.Sprintf("%d objects of %d bytes", settings.Objects, widgetSize)
	case load.data == scattered:
		return fmt.Sprintf("values of %d bytes in %d keys", settings.ValueSize, settings.ScatteredKeys)
	case load.valueSize > 0:
		return fmt.Sprintf("values of %d bytes", load.valueSize)
	default:
		return fmt.Sprintf("values of %d bytes in %d keys", settings.ValueSize, settings.Records)
	}
}

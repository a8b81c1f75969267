package workload

import (
	"context"
	"fmt"
	"maps"
	"strconv"
	"sync"

	"github.com/magiconair/properties"
	"github.com/pingcap/go-ycsb/pkg/measurement"
	"github.com/pingcap/go-ycsb/pkg/prop"
	_ "github.com/pingcap/go-ycsb/pkg/workload" // registers the core workload
	"github.com/pingcap/go-ycsb/pkg/ycsb"
)

// A Mix is a set of go-ycsb properties.
type Mix map[string]string

// Mixes holds go-ycsb's workloads A to F, and a write-only one. E scans up to
// 100 records as YCSB defines it, where go-ycsb's file has 1.
var Mixes = map[string]Mix{
	"a":     {prop.ReadProportion: "0.5", prop.UpdateProportion: "0.5"},
	"b":     {prop.ReadProportion: "0.95", prop.UpdateProportion: "0.05"},
	"c":     {prop.ReadProportion: "1"},
	"d":     {prop.ReadProportion: "0.95", prop.InsertProportion: "0.05", prop.RequestDistribution: "latest"},
	"e":     {prop.ScanProportion: "0.95", prop.InsertProportion: "0.05", prop.MaxScanLength: "100"},
	"f":     {prop.ReadProportion: "0.5", prop.ReadModifyWriteProportion: "0.5"},
	"write": {prop.UpdateProportion: "1"},
}

// With returns the mix with more properties.
func (m Mix) With(more Mix) Mix {
	merged := maps.Clone(m)
	maps.Copy(merged, more)
	return merged
}

func (m Mix) properties() *properties.Properties {
	p := properties.LoadMap(m)
	p.DisableExpansion = true
	return p
}

// initMeasurement exists for workload F, which reports to go-ycsb's globals.
var initMeasurement = sync.OnceFunc(func() { measurement.InitMeasure(properties.NewProperties()) })

// A Workload is a mix of operations on a table of records in one database.
type Workload struct {
	core    ycsb.Workload
	db      ycsb.DB
	records int
}

// New returns a workload whose records are still to be loaded.
func New(mix Mix, records int, db ycsb.DB) (*Workload, error) {
	initMeasurement()
	base := Mix{
		prop.RecordCount:         strconv.Itoa(records),
		prop.ReadProportion:      "0",
		prop.UpdateProportion:    "0",
		prop.RequestDistribution: "uniform",
	}
	core, err := ycsb.GetWorkloadCreator("core").Create(base.With(mix).properties())
	if err != nil {
		return nil, err
	}
	return &Workload{core, db, records}, nil
}

// Load inserts the records.
func (w *Workload) Load(ctx context.Context, clients int) error {
	r := Drive(ctx, clients, Times(w.records), w.operation(ctx, clients, w.core.DoInsert))
	if r.Failed > 0 {
		return fmt.Errorf("%d of %d inserts failed: %w", r.Failed, w.records, r.Err)
	}
	return ctx.Err()
}

// RunCount runs a number of operations.
func (w *Workload) RunCount(ctx context.Context, clients, operations int) Result {
	return Drive(ctx, clients, Times(operations), w.Operation(ctx, clients))
}

// Operation is one request of the mix. It runs under ctx, where go-ycsb keeps each client's state.
func (w *Workload) Operation(ctx context.Context, clients int) Operation {
	return w.operation(ctx, clients, w.core.DoTransaction)
}

func (w *Workload) operation(ctx context.Context, clients int, do func(context.Context, ycsb.DB) error) Operation {
	threads := make([]context.Context, clients)
	for i := range threads {
		threads[i] = w.db.InitThread(w.core.InitThread(ctx, i, clients), i, clients)
	}
	return func(_ context.Context, client int) error { return do(threads[client], w.db) }
}

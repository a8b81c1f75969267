package integration

import (
	"maps"
	"slices"
	"testing"

	"github.com/pingcap/go-ycsb/pkg/prop"

	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

func TestYCSBWorkloadsFailNoOperation(t *testing.T) {
	t.Parallel()
	const records, operations, clients = 300, 1000, 8
	c := harness.Start(t, 3)
	stock := harness.Must(workload.Stock(c.Endpoints()))(t)
	defer stock.Close()

	for _, name := range slices.Sorted(maps.Keys(workload.Mixes)) {
		t.Run(name, func(t *testing.T) {
			ctx, db, operations := harness.Context(t), stock, operations
			if name == "e" {
				db, operations = workload.WithCorrectScan(stock, c.Client()), operations/4
			}
			// With data integrity on, go-ycsb checks every value that it reads.
			mix := workload.Mixes[name].With(workload.Mix{prop.TableName: name, prop.DataIntegrity: "true"})
			w := harness.Must(workload.New(mix, records, db))(t)
			harness.Check(t, w.Load(ctx, clients))
			if r := w.RunCount(ctx, clients, operations); len(r.Latencies) != operations {
				t.Errorf("%d of %d operations succeeded and %d failed: %v", len(r.Latencies), operations, r.Failed, r.Err)
			}
		})
	}
}

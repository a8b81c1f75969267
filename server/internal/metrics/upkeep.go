package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/quorate-db/quorate/server/internal/upkeep/repairs"
)

// Upkeep counts the background checks. It implements scrub.Tally.
type Upkeep struct {
	read, passes, agreed, differed prometheus.Counter
	damaged                        prometheus.Gauge
}

// Upkeep adds the metrics of those checks. It is called once.
func (m *Meter) Upkeep() *Upkeep {
	comparisons := m.factory.NewCounterVec(prometheus.CounterOpts{
		Name: "quorate_hash_checks_total", Help: "Comparisons of the members' hashes that this member has led."}, []string{"result"})
	return &Upkeep{
		read:    m.counter("quorate_scrub_read_bytes_total", "Bytes that the scrub has read from the disk."),
		passes:  m.counter("quorate_scrub_passes_total", "Passes of the scrub."),
		damaged: m.gauge("quorate_scrub_damage", "Whether the scrub has found damage in the store that is not repaired yet."),
		agreed:  comparisons.WithLabelValues("agree"), differed: comparisons.WithLabelValues("differ"),
	}
}

// Read counts the scrub's reads.
func (u *Upkeep) Read(bytes int) { u.read.Add(float64(bytes)) }

// Passed counts a pass of the scrub.
func (u *Upkeep) Passed(storeDamaged bool) {
	u.passes.Inc()
	u.damaged.Set(oneIf(storeDamaged))
}

// Compared counts a comparison of hashes.
func (u *Upkeep) Compared(agree bool) {
	if agree {
		u.agreed.Inc()
	} else {
		u.differed.Inc()
	}
}

func (m Member) collectRepairs(to sink) {
	for kind, name := range repairs.Kinds() {
		to.counter("quorate_data_repairs_total", "Repairs of their data that the cluster's members have made.", float64(m.Repairs.Count(kind)), "kind", name)
	}
}

package results

import (
	"math"
	"time"
)

// An Experiment is a group of cells that is measured, saved and shown together.
type Experiment string

// The experiments. Custom is the cells that a user names.
const (
	Site       Experiment = "site"
	Kubernetes Experiment = "kubernetes"
	Continents Experiment = "continents"
	Failover   Experiment = "failover"
	Watch      Experiment = "watch"
	Scale      Experiment = "scale"
	Custom     Experiment = "custom"
)

// Experiments lists them in the order in which they run and are shown.
var Experiments = []Experiment{Site, Kubernetes, Continents, Failover, Watch, Scale, Custom}

// The names of the systems that tables and plots treat specially.
const (
	Quorate = "quorate"
	Etcd    = "etcd"
	// Nothing is a gRPC server that does nothing, and so the limit at one site.
	Nothing = "nothing"
	// QuorumFlag follows the name of a quorate whose reads ask a quorum.
	QuorumFlag = "--read-mode=quorum"
)

// A Fault is what happens to the leader.
type Fault string

// The faults.
const (
	Kill   Fault = "kill -9"
	Freeze Fault = "freeze"
)

// A Cell is the conditions of a measurement, which are the same for every system.
type Cell struct {
	Experiment Experiment
	Members    int    `json:",omitempty"`
	Workload   string `json:",omitempty"`
	Clients    int    `json:",omitempty"`
	// RoundTrip is added between any two members, or with Continents between the leader
	// and the nearest other site.
	RoundTrip  time.Duration `json:",omitempty"`
	Continents bool          `json:",omitempty"`
	AtFollower bool          `json:",omitempty"`

	Fault           Fault         `json:",omitempty"`
	ElectionTimeout time.Duration `json:",omitempty"`

	Keys int `json:",omitempty"`
}

// Limit is the throughput if each write took one round trip and nothing else. It is NaN
// where that is no bound.
func (c Cell) Limit() float64 {
	if c.RoundTrip == 0 || c.Workload != "write" || c.AtFollower {
		return math.NaN()
	}
	return float64(c.Clients) / c.RoundTrip.Seconds()
}

// A Figure is something that a run measures. Its text heads a column.
type Figure string

// The figures of a steady load.
const (
	Throughput     Figure = "ops/s"
	P50            Figure = "p50 ms"
	P99            Figure = "p99 ms"
	CPU            Figure = "CPU µs/op"
	ClientCPU      Figure = "client µs/op"
	PeakMemory     Figure = "peak MiB"
	ProxyRoundTrip Figure = "proxy ms"
	Failed         Figure = "failed"
	LeaderLost     Figure = "leader lost"
)

// The figures of a failover.
const (
	Gap     Figure = "gap ms"
	FaultAt Figure = "fault at s"
)

// The figures of a large store.
const (
	Load            Figure = "load s"
	Restart         Figure = "restart s"
	StoreSize       Figure = "db MiB"
	Memory          Figure = "RSS MiB"
	AnonymousMemory Figure = "anon MiB"
	Page            Figure = "page ms"
	CompactingP99   Figure = "compacting p99 ms"
	Compaction      Figure = "compaction s"
	CompactingPuts  Figure = "puts in it"
)

// Figures leaves out what could not be measured.
type Figures map[Figure]float64

// Beat is the time between two entries of a timeline.
const Beat = 100 * time.Millisecond

// A Run is one measurement of one cell on one system.
type Run struct {
	Cell
	System string
	// Setting describes the machine and the data.
	Setting string
	Figures Figures
	// Timeline counts the successful writes in each Beat of a failover.
	Timeline []int `json:",omitempty"`
}

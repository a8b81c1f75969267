package results

import (
	"fmt"
	"math"
	"time"
)

// An Experiment is a group of cells that is measured, saved and shown together.
type Experiment string

// The experiments. Custom is the cells that a user names.
const (
	Site       Experiment = "site"
	Matrix     Experiment = "matrix"
	Tool       Experiment = "tool"
	Writes     Experiment = "writes"
	Lists      Experiment = "lists"
	Watch      Experiment = "watch"
	Paced      Experiment = "paced"
	Kubernetes Experiment = "kubernetes"
	APIServer  Experiment = "apiserver"
	Continents Experiment = "continents"
	Failover   Experiment = "failover"
	Stability  Experiment = "stability"
	Scale      Experiment = "scale"
	Soak       Experiment = "soak"
	Custom     Experiment = "custom"
)

// Experiments lists them in the order in which they run and are shown.
var Experiments = []Experiment{Site, Matrix, Tool, Writes, Lists, Watch, Paced, Kubernetes, APIServer, Continents, Failover, Stability, Scale, Soak, Custom}

// The names of the systems that tables and plots treat specially.
const (
	Quorate = "quorate"
	Etcd    = "etcd"
	// Nothing is a gRPC server that does nothing, and so the limit at one site.
	Nothing = "nothing"
	// QuorumFlag follows the name of a quorate whose reads ask a quorum.
	QuorumFlag = "--read-mode=quorum"
)

// A Fault is what happens to the leader, or for Stability to all members.
type Fault string

// The faults.
const (
	Kill   Fault = "kill -9"
	Freeze Fault = "freeze"
	Cut    Fault = "cut"

	BusyCPUs   Fault = "busy CPUs"
	Pauses     Fault = "pauses"
	DiskStalls Fault = "disk stalls"
	Jitter     Fault = "jitter"
)

// A Place is where the clients connect.
type Place string

// The places. At All, a client has every endpoint, and uses them in turn.
const (
	Leader   Place = ""
	Follower Place = "follower"
	All      Place = "all"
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
	At         Place         `json:",omitempty"`
	// Until is where the cell ends, if it is a stretch of a long run.
	Until time.Duration `json:",omitempty"`

	Fault Fault `json:",omitempty"`
	// ElectionTimeout is zero where no flag gives one.
	ElectionTimeout time.Duration `json:",omitempty"`

	Keys int `json:",omitempty"`
}

// Name has the form in which the command line takes a cell.
func (c Cell) Name() string {
	text := fmt.Sprintf("%s/%d", c.Workload, c.Clients)
	switch {
	case c.Fault != "" && c.ElectionTimeout == 0:
		return string(c.Fault)
	case c.Fault != "":
		return fmt.Sprintf("%s/%v", c.Fault, c.ElectionTimeout)
	case c.Keys > 0:
		return fmt.Sprintf("%d keys", c.Keys)
	case c.Continents:
		text += "/" + string(Continents)
	case c.RoundTrip > 0:
		text += "/" + c.RoundTrip.String()
	}
	if c.At != Leader {
		text += "/" + string(c.At)
	}
	if c.Until > 0 {
		text += fmt.Sprintf(" until %v", c.Until)
	}
	if c.Members > 0 {
		text += fmt.Sprintf(" on %d", c.Members)
	}
	return text
}

// Limit is the throughput if each write took one round trip and nothing else. It is NaN
// where that is no bound.
func (c Cell) Limit() float64 {
	if c.RoundTrip == 0 || c.Workload != "write" || c.At != Leader {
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
	Slowest        Figure = "max ms"
	CPU            Figure = "CPU µs/op"
	ClientCPU      Figure = "client µs/op"
	Memory         Figure = "RSS MiB"
	PeakMemory     Figure = "peak MiB"
	ProxyRoundTrip Figure = "proxy ms"
	Failed         Figure = "failed"
	LeaderLost     Figure = "leader lost"
)

// Busy is one member's share of a core.
const Busy Figure = "CPU %"

// The figures of a failover.
const (
	Gap     Figure = "gap ms"
	FaultAt Figure = "fault at s"
)

// LeaderChanges counts the leaders after the first.
const LeaderChanges Figure = "leader changes"

// The figures of a large store.
const (
	Load            Figure = "load s"
	Restart         Figure = "restart s"
	StoreSize       Figure = "db MiB"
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
	// ByMember has the Memory and Busy of each member under a paced load, the leader's first.
	ByMember []Figures `json:",omitempty"`
	// Timeline counts the successful writes in each Beat of a failover.
	Timeline []int `json:",omitempty"`
}

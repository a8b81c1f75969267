package consensustest

import (
	"io"

	"github.com/quorate-db/quorate/consensus/internal/sim"
)

type (
	// Replica is one member's state machine, with its disk and its clients.
	Replica = sim.Replica
	// Host is what the simulator gives to a Replica.
	Host = sim.Host
	// Command is a decided command, with a number that no other of the run has.
	Command = sim.Command
)

// Run simulates the cluster, load and faults that a seed stands for, and counts how often each
// path of interest was reached. With a nil newReplica, members only hash their commands.
// The trace may be nil.
func Run(seed uint64, newReplica func(Host) Replica, trace io.Writer) (reached map[string]int, err error) {
	return sim.Run(seed, newReplica, trace)
}

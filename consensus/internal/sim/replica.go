package sim

import (
	"math/rand/v2"
	"time"

	"github.com/quorate-db/quorate/consensus"
)

// Host is what the simulator gives to the replica of one member.
type Host struct {
	// Random is the only source of chance that a replica may use.
	Random *rand.Rand
	// Clock is the member's own. Fastest always runs at the rate of the fastest member's.
	Clock, Fastest func() time.Duration
	// Reach counts a path of interest.
	Reach func(path string)
}

// Command is a decided command, with a number that no other of the run has.
type Command struct {
	Number uint64
	consensus.Command
}

// Replica is one member's state machine, with its disk and its clients. The same calls must
// give the same results, and a failed check panics. The methods that consensus.Machine has
// too mean the same here.
type Replica interface {
	// Start recovers from the disk. All other methods but Wipe come between it and Crash.
	Start()
	// Crash ends the process. With the power gone, the disk loses what was not synced.
	Crash(power bool)
	// Wipe empties the disk.
	Wipe()
	// Doom has the Crash that follows strike earlier, within the work that comes between.
	Doom()
	// FailSyncs makes each Flush fail that has something to write, until Crash.
	FailSyncs()

	Checkpoint() consensus.Checkpoint
	Apply(commands []Command, through consensus.Checkpoint) error
	Flushed() consensus.Slot
	Flush() error
	Snapshot() []byte
	Restore(snapshot []byte) error
	// Hash sums up the state. It is the same on all replicas at one slot.
	Hash() uint64

	// Write returns a command that a client sends now.
	Write() []byte
	// Read begins a linearizable read, and returns what serves it.
	Read() (serve func())
}

// Leader is a Replica with duties of its own while its member leads.
type Leader interface {
	// Duty returns a command to propose in a term, or nil. The term is zero if the member does not lead.
	Duty(term consensus.Term, quorumSilence time.Duration) []byte
	// Done says that the last duty was applied.
	Done()
	// Owes names a duty that some leader has yet to do, or is empty.
	Owes() string
}

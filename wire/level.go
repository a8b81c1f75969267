package wire

// Level says which commands, messages and rules a cluster uses. It is raised through the log once
// all members support more, and never falls. docs/formats.md lists what each level brings.
type Level uint64

// TopLevel is the highest level that this release supports.
const TopLevel Level = 2

// RepairLevel is the level from which a member that has lost its past comes back by itself.
const RepairLevel Level = 2

// RelayLevel is the level from which members pass on each other's messages.
const RelayLevel Level = 2

// OrFirst returns 1 for zero, since the release of that level names none.
func (l Level) OrFirst() Level { return max(l, 1) }

package core

import "github.com/quorate-db/quorate/wire"

// Limits bounds every queue of a Core.
type Limits struct {
	// OpenRequests and OpenBytes bound this member's unanswered requests.
	OpenRequests, OpenBytes int
	// BatchBytes is the size at which a batch is closed.
	BatchBytes int
	// PipelineSlots and PipelineBytes bound a leader's undecided proposals. On a slow link
	// it keeps well below them. PipelineBytes also bounds what a follower has forwarded.
	PipelineSlots, PipelineBytes int
	// BacklogBytes bounds what waits for the journal and the state machine, and likewise the
	// forwarded requests that wait for a slot. What is dropped for it is sent again.
	BacklogBytes int
	// SupplyBytes is the size at which a message of old slots is closed.
	SupplyBytes int
	// RetainedBytes bounds the applied slots that are kept for members that may need them.
	// CatchUpBytes takes its place while such a member is alive, so that the slots that are
	// decided during the transfer of a snapshot are still there after it.
	RetainedBytes, CatchUpBytes int
	// Questions bounds the read questions that wait for a quorum at the leader.
	Questions int
}

// DefaultLimits returns the limits of a server that has memory enough.
func DefaultLimits() Limits {
	return Limits{
		OpenRequests:  1 << 15,
		OpenBytes:     128 << 20,
		BatchBytes:    1 << 20,
		PipelineSlots: 1024,
		PipelineBytes: 32 << 20,
		BacklogBytes:  128 << 20,
		SupplyBytes:   4 << 20,
		RetainedBytes: 128 << 20,
		CatchUpBytes:  1 << 30,
		Questions:     4096,
	}
}

// What a slot and a request take in memory beside their data, so that limits in bytes
// bound empty ones too.
const (
	slotOverhead    = 384
	requestOverhead = 96
)

func requestSize(r wire.Request) int { return requestOverhead + len(r.Data) }

func batchSize(b wire.Batch) int {
	size := slotOverhead
	for _, r := range b {
		size += requestSize(r)
	}
	return size
}

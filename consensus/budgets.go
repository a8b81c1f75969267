package consensus

import "github.com/quorate-db/quorate/consensus/internal/core"

// Budgets bounds the bytes that a Node holds. Members may differ in them: but for Open, each lets
// in whatever passes it first, and what is dropped is sent again.
type Budgets struct {
	// Open is for this member's unanswered commands, and must hold the largest.
	Open int64
	// Pipeline is for a leader's undecided proposals, and for what a follower has forwarded.
	// Twice as much may wait for each peer.
	Pipeline int64
	// Backlog is for what waits for the journal and the machine, and likewise for a slot.
	Backlog int64
	// Retained is for the applied slots that other members may need. CatchUp takes its place while such a member is alive.
	Retained, CatchUp int64
}

// DefaultBudgets returns the budgets of a Config that has none.
func DefaultBudgets() Budgets {
	l := core.DefaultLimits()
	return Budgets{int64(l.OpenBytes), int64(l.PipelineBytes), int64(l.BacklogBytes), int64(l.RetainedBytes), int64(l.CatchUpBytes)}
}

func (b Budgets) limits() core.Limits {
	l := core.DefaultLimits()
	if b != (Budgets{}) {
		l.OpenBytes, l.PipelineBytes, l.BacklogBytes = int(b.Open), int(b.Pipeline), int(b.Backlog)
		l.RetainedBytes, l.CatchUpBytes = int(b.Retained), int(b.CatchUp)
	}
	return l
}

func (b Budgets) peerQueueBytes() int { return 2 * b.limits().PipelineBytes }

package memory

import (
	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/config"
)

// Budgets is what each part of a member may hold: in bytes, but for the last three.
// docs/limits.md says what happens past each.
type Budgets struct {
	// Answers is for large answers together, and LargestAnswer for one that runs alone.
	Answers, LargestAnswer int64
	UnreadAnswers          int64
	WatchEvents            int64
	// These are for large requests at each stage.
	ArrivingRequests, WaitingWrites, WritesInLog int64
	JSONBodies, JSONAtWork                       int64
	// EarlyRequests wait for a starting member.
	EarlyRequests int64
	// Cache and Batch are the store's.
	Cache, Batch int64
	Log          consensus.Budgets

	Calls, Watches, Connections int64
}

const (
	// requestBytes is for the large requests at one stage. It is above 200 requests of etcd's
	// largest default size, which is as many writes as a Kubernetes API server has under way.
	requestBytes = 320 << 20
	// leastLimit is the smallest limit that is shared out. A member needs about as much to run at all.
	leastLimit = 64 << 20
)

// Share gives each part its usual size, or its fraction of the limit if that is less. The fractions
// add up to about the whole, since it is rare for all to be full at once; a Monitor is for when they are.
// largest is the size of the largest message from a client.
func Share(limit Limit, cfg *config.Config, largest int64) Budgets {
	part := func(usual, fraction int64) int64 { return min(usual, max(limit.Bytes(), leastLimit)/fraction) }
	flag := func(name string, value int, fraction int64) int64 {
		if cfg.Given(name) {
			return int64(value)
		}
		return part(int64(value), fraction)
	}
	b := Budgets{
		Answers:          flag("answer-memory-bytes", cfg.AnswerBytes, 8),
		UnreadAnswers:    part(512<<20, 32),
		WatchEvents:      part(1<<30, 16),
		ArrivingRequests: max(part(requestBytes, 16), 2*largest),
		WaitingWrites:    part(requestBytes, 16),
		WritesInLog:      part(64<<20, 32),
		JSONBodies:       part(requestBytes*3/2, 16), // with room for base64
		JSONAtWork:       part(32<<20, 128),
		EarlyRequests:    max(part(128<<20, 16), largest),
		Cache:            part(32<<20, 32),
		Batch:            part(16<<20, 128),

		Calls:       flag("max-open-calls", cfg.MaxCalls, 16<<10),
		Watches:     flag("max-watches", cfg.MaxWatches, 512),
		Connections: flag("max-client-connections", cfg.MaxConnections, 64<<10),
	}
	if b.LargestAnswer = 8 * b.Answers; !cfg.Given("answer-memory-bytes") {
		b.LargestAnswer = part(b.LargestAnswer, 3)
	}
	usual := consensus.DefaultBudgets()
	b.Log = consensus.Budgets{
		// Small writes have as much room as large ones, however large one of those is.
		Open:     min(usual.Open, b.WritesInLog+max(b.WritesInLog, largest)),
		Pipeline: part(usual.Pipeline, 64),
		Backlog:  part(usual.Backlog, 32),
		Retained: part(usual.Retained, 16),
		CatchUp:  part(usual.CatchUp, 8),
	}
	return b
}

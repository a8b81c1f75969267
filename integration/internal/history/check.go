package history

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// searchTimeout bounds Porcupine. Running out of it is a failure, not a pass.
const searchTimeout = 2 * time.Minute

// The ways in which a history can be wrong.
var (
	ErrLost            = errors.New("an acknowledged write is lost")
	ErrUnexplained     = errors.New("a revision is the work of no request, or of one applied twice")
	ErrNotLinearizable = errors.New("the history is not linearizable")
)

// A Summary says how much a check covered.
type Summary struct {
	Answered, Unanswered int
	// Revisions counts the writes that happened, and Settled those among them
	// that were not answered.
	Revisions, Settled int
}

// Check ends the history with a read at each member, all of which must be up,
// and verifies it.
func (r *Recorder) Check(ctx context.Context) (Summary, error) {
	for i, member := range r.members {
		if err := cluster.Poll(ctx, func(ctx context.Context) error {
			_, err := r.record(ctx, 0, member, request{kind: list})
			return err
		}); err != nil {
			return Summary{}, fmt.Errorf("the last read at member %d: %w", i+1, err)
		}
	}
	// The members take turns to tell the past.
	newest := r.operations[len(r.operations)-1].response.revision
	past := make([]entries, max(newest, 1)+1)
	for revision := int64(2); revision <= newest; revision++ {
		if err := cluster.Poll(ctx, func(ctx context.Context) error {
			resp, err := readAll(ctx, r.members[int(revision)%len(r.members)], revision)
			past[revision] = resp.seen
			return err
		}); err != nil {
			return Summary{}, fmt.Errorf("reading revision %d: %w", revision, err)
		}
	}
	return verify(r.operations, past)
}

// verify checks operations against the store's keys at each revision.
func verify(operations []operation, past []entries) (Summary, error) {
	var answered, unanswered []operation
	for _, op := range operations {
		if op.answered {
			answered = append(answered, op)
		} else {
			unanswered = append(unanswered, op)
		}
	}
	summary := Summary{Answered: len(answered), Unanswered: len(unanswered), Revisions: len(past) - 2}

	explained := make([]bool, len(past))
	for _, op := range answered {
		if revision := op.response.revision; op.response.wrote {
			if revision < 2 || revision >= int64(len(past)) || explained[revision] || !made(op.request, past, revision) {
				return summary, fmt.Errorf("%w: %+v at revision %d", ErrLost, op.request, revision)
			}
			explained[revision] = true
		}
	}

	// Only deletes can look alike. The earliest fits wherever a later one does,
	// and leaves the later ones for later revisions.
	slices.SortFunc(unanswered, bySent)
	for revision := int64(2); revision < int64(len(past)); revision++ {
		if explained[revision] {
			continue
		}
		i := slices.IndexFunc(unanswered, func(op operation) bool { return made(op.request, past, revision) })
		if i < 0 {
			return summary, fmt.Errorf("%w: revision %d turned %+v into %+v", ErrUnexplained, revision, past[revision-1], past[revision])
		}
		op := unanswered[i]
		op.response, op.returned = response{revision: revision, wrote: true, settled: true}, math.MaxInt64
		answered, unanswered = append(answered, op), slices.Delete(unanswered, i, i+1)
		summary.Settled++
	}
	return summary, linearizable(answered)
}

// made reports whether a revision is what the request does to the one before.
func made(r request, past []entries, revision int64) bool {
	next, resp := store{revision - 1, past[revision-1]}.apply(r)
	return resp.wrote && next.keys == past[revision]
}

func linearizable(operations []operation) error {
	var history []porcupine.Operation
	for _, op := range operations {
		history = append(history, porcupine.Operation{
			ClientId: op.client, Input: op.request, Output: op.response, Call: int64(op.sent), Return: int64(op.returned),
		})
	}
	switch porcupine.CheckOperationsTimeout(model, history, searchTimeout) {
	case porcupine.Ok:
		return nil
	case porcupine.Unknown:
		return fmt.Errorf("no verdict on %d operations within %v", len(history), searchTimeout)
	}
	page, err := os.CreateTemp("", "quorate-history-*.html")
	if err != nil {
		return errors.Join(ErrNotLinearizable, err)
	}
	defer page.Close()
	_, info := porcupine.CheckOperationsVerbose(model, history, searchTimeout)
	return errors.Join(fmt.Errorf("%w; %s shows it", ErrNotLinearizable, page.Name()), porcupine.Visualize(model, info, page))
}

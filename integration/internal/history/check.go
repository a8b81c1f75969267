package history

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

const (
	// searchTimeout bounds the search for the verdict, and drawTimeout that for the picture of a violation.
	searchTimeout = time.Minute
	drawTimeout   = 30 * time.Second
)

// ErrUndecided says that the check ran out of time, and found nothing wrong until then.
var ErrUndecided = errors.New("the search for a linearization ran out of time")

// The ways in which a history can be wrong.
var (
	ErrLost            = errors.New("an acknowledged write is lost")
	ErrUnexplained     = errors.New("a revision is the work of no request, or of one applied twice")
	ErrEarlyExpiry     = errors.New("a lease expired early")
	ErrNeverWas        = errors.New("a serializable read shows a state that never was")
	ErrWatch           = errors.New("a watch differs from the history")
	ErrCompaction      = errors.New("what is compacted differs from what was asked for")
	ErrNotLinearizable = errors.New("the history is not linearizable")
)

// A Summary counts what a check covered, by a name that is fit to print.
type Summary map[string]int

// verify checks operations and watches against the store's keys at each revision.
func verify(operations []operation, watches []*watch, past []entries) (Summary, error) {
	authors, rest, err := settle(operations, past)
	if err != nil {
		return nil, err
	}
	summary := summarize(operations, authors, rest, watches)

	// Whoever sees a revision, by any means, proves that it has happened by then.
	seen := slices.Repeat([]time.Duration{never}, len(past))
	for _, w := range watches {
		if err := w.verify(past); err != nil {
			return summary, fmt.Errorf("%w: %v: %w", ErrWatch, w, err)
		}
		for _, n := range w.notices {
			seen[n.revision] = min(seen[n.revision], n.received)
		}
	}
	var history []operation
	for _, op := range rest {
		revision := op.response.revision
		switch {
		case op.request.kind != peek:
			history = append(history, op)
		case revision < 1 || revision >= int64(len(past)) || op.response.seen != past[revision]:
			return summary, fmt.Errorf("%w: %+v", ErrNeverWas, op.response)
		default:
			seen[revision] = min(seen[revision], op.returned)
		}
	}
	by := never
	for _, op := range slices.Backward(authors) {
		by = min(by, seen[op.response.revision])
		op.returned = min(op.returned, by)
		history = append(history, op)
	}
	return summary, linearizable(history)
}

func summarize(operations, authors, rest []operation, watches []*watch) Summary {
	s := Summary{"revisions": len(authors), "watches": len(watches)}
	for _, op := range operations {
		if op.answered {
			s["answers"]++
			s["answers to "+string(op.request.kind)]++
		} else {
			s["requests without an answer"]++
		}
	}
	for _, op := range slices.Concat(authors, rest) {
		switch {
		case op.expired && op.response.settled:
			s["leases that expired with keys"]++
		case op.expired:
			s["leases that expired without keys"]++
		case op.response.settled:
			s["requests without an answer that wrote"]++
		}
	}
	for _, w := range watches {
		if w.compacted != 0 {
			s["watches that a compaction ended"]++
		}
		for _, n := range w.notices {
			if s["watch events"] += len(n.events); len(n.events) == 0 {
				s["watch progress responses"]++
			}
		}
	}
	return s
}

func linearizable(operations []operation) error {
	var history []porcupine.Operation
	for _, op := range operations {
		switch {
		case op.sent <= op.returned:
		case op.request.kind == end:
			return fmt.Errorf("%w: %x was gone at %v, and had until %v", ErrEarlyExpiry, op.request.lease, op.returned, op.sent)
		default:
			return fmt.Errorf("%w: %+v was seen before it was sent", ErrNotLinearizable, op.request)
		}
		history = append(history, porcupine.Operation{
			ClientId: op.client, Input: op.request, Output: op.response, Call: int64(op.sent), Return: int64(op.returned),
		})
	}
	switch porcupine.CheckOperationsTimeout(model, history, searchTimeout) {
	case porcupine.Ok:
		return nil
	case porcupine.Unknown:
		return ErrUndecided
	}
	page, err := os.CreateTemp("", "quorate-history-*.html")
	if err != nil {
		return errors.Join(ErrNotLinearizable, err)
	}
	defer page.Close()
	_, info := porcupine.CheckOperationsVerbose(model, history, drawTimeout)
	return errors.Join(fmt.Errorf("%w; %s shows it", ErrNotLinearizable, page.Name()), porcupine.Visualize(model, info, page))
}

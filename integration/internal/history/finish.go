package history

import (
	"context"
	"errors"
	"fmt"
	"io"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// revisionsPerTurn is how much of the past one member gives before the next.
const revisionsPerTurn = 10

// Check ends the history and verifies it. All members must be up and connected.
func (r *Recorder) Check(ctx context.Context) (Summary, error) {
	r.clients.stop()
	r.onEtcd.Store(false)
	if err := r.outliveLeases(ctx); err != nil {
		return Summary{}, err
	}
	if err := r.readEverywhere(ctx); err != nil {
		return Summary{}, err
	}
	if err := r.awaitWatches(ctx); err != nil {
		return Summary{}, err
	}
	r.watchers.stop()
	// An abandoned write may have landed since, and a watch have seen it.
	if err := r.readEverywhere(ctx); err != nil {
		return Summary{}, err
	}
	for turn := 0; int64(len(r.past)) <= r.lastRead(); turn++ {
		through := min(int64(len(r.past))+revisionsPerTurn, r.lastRead())
		if err := cluster.Poll(ctx, func(ctx context.Context) error { return r.readPast(ctx, r.member(turn), through) }); err != nil {
			return Summary{}, err
		}
	}
	summary, err := verify(r.operations, r.watches, r.past)
	if wrong := r.compaction.verify(r.past); wrong != nil {
		return summary, wrong
	}
	if summary != nil {
		r.compaction.summarize(summary)
	}
	return summary, err
}

// member lets the members take turns.
func (r *Recorder) member(turn int) *clientv3.Client { return r.members[turn%len(r.members)] }

// outliveLeases waits until every lease that was ever granted is gone.
func (r *Recorder) outliveLeases(ctx context.Context) error {
	for i, granted := range r.operations {
		if granted.request.kind != grant || !granted.answered {
			continue
		}
		req := granted.request
		req.kind = inspect
		if err := cluster.Poll(ctx, func(ctx context.Context) error {
			op, err := r.record(ctx, 0, r.member(i), req)
			if err == nil && !op.response.gone {
				return errors.New("it lives")
			}
			return err
		}); err != nil {
			return fmt.Errorf("waiting for lease %x to expire: %w", req.lease, err)
		}
	}
	return nil
}

func (r *Recorder) readEverywhere(ctx context.Context) error {
	for i, member := range r.members {
		if err := cluster.Poll(ctx, func(ctx context.Context) error {
			_, err := r.record(ctx, 0, member, request{kind: list})
			return err
		}); err != nil {
			return fmt.Errorf("the last read at member %d: %w", i+1, err)
		}
	}
	return nil
}

// lastRead returns the revision of the newest operation. It is not the highest
// that any client saw if writes were lost.
func (r *Recorder) lastRead() int64 { return r.operations[len(r.operations)-1].response.revision }

func (r *Recorder) awaitWatches(ctx context.Context) error {
	goal := r.lastRead()
	return cluster.Poll(ctx, func(context.Context) error {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, w := range r.watches {
			if w.lasting && w.failure == nil && w.reached() < goal {
				return fmt.Errorf("%v is stuck at revision %d of %d", w, w.reached(), goal)
			}
		}
		return nil
	})
}

// readPast reads the store's keys at each revision that is not yet in the past, up to a given one.
func (r *Recorder) readPast(ctx context.Context, conn *clientv3.Client, through int64) error {
	for revision := int64(len(r.past)); revision <= through; revision++ {
		resp, err := read(ctx, conn, 0, allKeys, clientv3.WithRev(revision), clientv3.WithSerializable())
		if err != nil {
			return fmt.Errorf("reading revision %d: %w", revision, err)
		}
		r.past = append(r.past, resp.seen)
	}
	return nil
}

// Dump writes the history as text. The recorder must have stopped.
func (r *Recorder) Dump(w io.Writer) {
	fmt.Fprintf(w, "Times count from %s.\n", r.began.Format("15:04:05.000"))
	for _, op := range r.operations {
		fmt.Fprintf(w, "%+v\n", op)
	}
	for _, watch := range r.watches {
		fmt.Fprintf(w, "%+v\n", *watch)
	}
	fmt.Fprintf(w, "%+v\n", r.compaction)
	for revision, keys := range r.past {
		fmt.Fprintf(w, "revision %d: %+v\n", revision, keys)
	}
}

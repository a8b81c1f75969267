package history

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	// compactEvery is the mean time between two compactions.
	compactEvery = time.Second
	// recent is how far a compaction may be from the newest revision, and a recall from the compaction.
	recent = 20
)

// A compactionHistory is the work of one client, which sends one request at a time.
type compactionHistory struct {
	compactions []compaction // by rising revision
	recalls     []recall
}

type compaction struct {
	revision     int64
	acknowledged bool
	// refused says that the revision was called compacted already.
	refused bool
}

// A recall is an answered, linearizable read of all keys at an old revision.
type recall struct {
	revision  int64
	compacted bool
	seen      entries
	// after is how many compactions had been sent.
	after int
}

// Compact makes the recorder compact the store at random recent revisions, and read around them.
func (r *Recorder) Compact(seed uint64) {
	random := rand.New(rand.NewPCG(seed, 2))
	r.clients.running.Go(func() {
		for {
			select {
			case <-r.clients.ctx.Done():
				return
			case <-time.After(time.Duration(random.Int64N(int64(2 * compactEvery)))):
			}
			ctx, cancel := context.WithTimeout(r.clients.ctx, compactEvery)
			r.compactOnce(ctx, random)
			cancel()
		}
	})
}

func (r *Recorder) compactOnce(ctx context.Context, random *rand.Rand) {
	conn, h := pick(random, r.members), &r.compaction
	r.mu.Lock()
	revision := r.newest - max(0, random.Int64N(recent)-recent/4)
	r.mu.Unlock()
	if revision <= h.asked() || r.readPast(ctx, conn, revision) != nil {
		return
	}
	r.mu.Lock()
	h.compactions = append(h.compactions, compaction{revision: revision})
	r.mu.Unlock()
	_, err := conn.Compact(ctx, revision)
	r.mu.Lock()
	h.compactions[len(h.compactions)-1] = compaction{revision, err == nil, errors.Is(err, rpctypes.ErrCompacted)}
	r.mu.Unlock()

	for _, old := range []int64{revision, revision - 1, revision - random.Int64N(recent)} {
		old = max(old, 1)
		resp, err := read(ctx, pick(random, r.members), 0, allKeys, clientv3.WithRev(old))
		if compacted := errors.Is(err, rpctypes.ErrCompacted); err == nil || compacted {
			h.recalls = append(h.recalls, recall{old, compacted, resp.seen, len(h.compactions)})
		}
	}
}

// asked returns the highest revision at which a compaction was sent.
func (h *compactionHistory) asked() int64 {
	if len(h.compactions) == 0 {
		return 0
	}
	return h.compactions[len(h.compactions)-1].revision
}

// verify requires that a revision is gone once a later compaction was acknowledged, and whole until one was sent.
func (h *compactionHistory) verify(past []entries) error {
	for _, c := range h.compactions {
		if c.refused {
			return fmt.Errorf("%w: the first compaction at %d or above was refused", ErrCompaction, c.revision)
		}
	}
	for _, r := range h.recalls {
		var may, must bool
		for _, c := range h.compactions[:r.after] {
			if c.revision > r.revision {
				may, must = true, must || c.acknowledged
			}
		}
		switch {
		case r.compacted && !may, !r.compacted && must:
			return fmt.Errorf("%w: %+v", ErrCompaction, r)
		case !r.compacted && r.seen != past[r.revision]:
			return fmt.Errorf("%w: %+v, and before the compaction %+v", ErrNeverWas, r, past[r.revision])
		}
	}
	return nil
}

func (h *compactionHistory) summarize(s Summary) {
	for _, c := range h.compactions {
		if c.acknowledged {
			s["compactions"]++
		} else {
			s["compactions without an answer"]++
		}
	}
	for _, r := range h.recalls {
		if s["reads of old revisions"]++; r.compacted {
			s["reads of old revisions that were compacted"]++
		}
	}
}

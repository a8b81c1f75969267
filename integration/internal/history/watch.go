package history

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	progressEvery = 250 * time.Millisecond
	// briefWatch is the longest life of a watch that does not last.
	briefWatch = 3 * time.Second
)

// A watch is of the keys in [from, to), and holds what it was told.
type watch struct {
	conn     int
	from, to int
	start    int64
	// lasting says that it must reach the end of the history, unless another takes its place.
	lasting bool
	notices []notice
	// compacted is the compact revision with which it ended, and asked the highest compaction sent by then.
	compacted, asked int64
	// failure is why it ended unasked.
	failure error
}

// A notice is a watch response. One with no events tells of progress.
type notice struct {
	received time.Duration
	revision int64
	events   []event
	// asked is the highest compaction sent by then. Events up to it may lack the previous value.
	asked int64
}

type event struct {
	key           int
	deleted       bool
	before, after entry // after a deletion there is only the mod revision
}

// startWatchers runs one lasting watch on conn, and on the same stream one brief
// watch after another, each from a revision near the newest.
func (r *Recorder) startWatchers(ctx context.Context, id int, conn *clientv3.Client, random *rand.Rand) {
	lasting := r.enrol(&watch{conn: id, to: keyCount, start: 1, lasting: true})
	r.watchers.running.Go(func() { r.followToEnd(ctx, conn, lasting) })
	r.watchers.running.Go(func() {
		for ctx.Err() == nil {
			from := random.IntN(keyCount)
			r.mu.Lock()
			start := max(1, r.newest+10-random.Int64N(50))
			r.mu.Unlock()
			brief, cancel := context.WithTimeout(ctx, time.Duration(random.Int64N(int64(briefWatch))))
			r.follow(brief, conn, r.enrol(&watch{conn: id, from: from, to: from + 1 + random.IntN(keyCount-from), start: start}))
			<-brief.Done()
			cancel()
		}
	})
	r.watchers.running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(progressEvery) {
			if !r.onEtcd.Load() {
				_ = conn.RequestProgress(ctx) // a broken stream is the watches' to report
			}
		}
	})
}

func (r *Recorder) enrol(w *watch) *watch {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watches = append(r.watches, w)
	return w
}

// followToEnd replaces a lasting watch whenever a compaction or a learner ends it.
func (r *Recorder) followToEnd(ctx context.Context, conn *clientv3.Client, w *watch) {
	for r.follow(ctx, conn, w); ctx.Err() == nil && w.failure == nil; r.follow(ctx, conn, w) {
		next := r.enrol(&watch{conn: w.conn, to: keyCount, start: max(w.reached()+1, w.compacted), lasting: true})
		r.mu.Lock()
		w.lasting, w = false, next
		r.mu.Unlock()
		time.Sleep(progressEvery)
	}
}

// follow records a watch until it or ctx ends. The client resumes it when its stream breaks.
func (r *Recorder) follow(ctx context.Context, conn *clientv3.Client, w *watch) {
	var cause error
	var compacted int64
	for resp := range conn.Watch(ctx, keyName(w.from), clientv3.WithRange(keyName(w.to)), clientv3.WithRev(w.start), clientv3.WithPrevKV()) {
		if cause = resp.Err(); cause != nil {
			compacted = resp.CompactRevision
			break
		}
		n := notice{received: r.now(), revision: resp.Header.Revision}
		for _, e := range resp.Events {
			n.events = append(n.events, event{keyIndex(e.Kv.Key), e.Type == mvccpb.DELETE, toEntry(e.PrevKv), toEntry(e.Kv)})
		}
		r.mu.Lock()
		n.asked = r.compaction.asked()
		w.notices = append(w.notices, n)
		// With a new leader's first write begins the moment in which the old one could serve stale reads.
		if len(n.events) > 0 && resp.Header.RaftTerm > r.term {
			r.term = resp.Header.RaftTerm
			r.Hurry()
		}
		r.mu.Unlock()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case compacted != 0:
		w.compacted, w.asked = compacted, r.compaction.asked()
	case ctx.Err() == nil && rpctypes.ErrorDesc(cause) != rpctypes.ErrorDesc(rpctypes.ErrGRPCNotSupportedForLearner):
		w.failure = errors.Join(errors.New("it ended unasked"), cause)
	}
}

func (w *watch) String() string {
	return fmt.Sprintf("the watch of [%s, %s) from revision %d on connection %d", keyName(w.from), keyName(w.to), w.start, w.conn+1)
}

// reached returns the revision through which the watch was told everything.
func (w *watch) reached() int64 {
	if len(w.notices) == 0 {
		return w.start - 1
	}
	return w.notices[len(w.notices)-1].revision
}

// verify requires each notice to hold exactly the events between the revision of
// the one before and its own. That rules out gaps, repeats, disorder, split
// revisions, and progress that is ahead or behind.
func (w *watch) verify(past []entries) error {
	through := w.start - 1
	for _, n := range w.notices {
		if n.revision < through || n.revision >= int64(len(past)) {
			return fmt.Errorf("it was told of revision %d after %d, and the store ends at %d", n.revision, through, len(past)-1)
		}
		if want := w.eventsBetween(past, through, n.revision); !slices.EqualFunc(n.events, want, n.matches) {
			return fmt.Errorf("after revision %d and through %d it got %+v, want %+v", through, n.revision, n.events, want)
		}
		through = n.revision
	}
	if w.compacted != 0 && (w.compacted > w.asked || w.compacted <= through+1) {
		return fmt.Errorf("it ended after revision %d as compacted at %d, and the highest compaction was %d", through, w.compacted, w.asked)
	}
	return w.failure
}

func (n notice) matches(got, want event) bool {
	if got.before == (entry{}) && want.after.mod <= n.asked {
		want.before = entry{}
	}
	return got == want
}

func (w *watch) eventsBetween(past []entries, after, through int64) (events []event) {
	for revision := after + 1; revision <= through; revision++ {
		for key := w.from; key < w.to; key++ {
			switch before, now := past[revision-1][key], past[revision][key]; now {
			case before:
			case entry{}:
				events = append(events, event{key, true, before, entry{mod: revision}})
			default:
				events = append(events, event{key, false, before, now})
			}
		}
	}
	return events
}

package mvcc

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
)

func watching(t *testing.T, s *Store, requests ...*pb.WatchCreateRequest) *WatchStream {
	stream := s.NewWatchStream()
	t.Cleanup(stream.Close)
	for _, r := range requests {
		must(t, stream.Add(t.Context(), r))
	}
	return stream
}

func watchFrom(key string, start int64) *pb.WatchCreateRequest {
	return &pb.WatchCreateRequest{Key: []byte(key), StartRevision: start}
}

// expectDue compares what a stream has to send, each response as "ID@header" and its content.
func expectDue(t *testing.T, s *WatchStream, want ...string) {
	t.Helper()
	var have []string
	for _, r := range due(t, s) {
		line := fmt.Sprintf("%d@%d", r.WatchId, r.Header.Revision)
		if r.Created {
			line += " created"
		}
		if r.Canceled {
			line += fmt.Sprintf(" canceled(%d%s)", r.CompactRevision, r.CancelReason)
		}
		for _, e := range r.Events {
			line += fmt.Sprint(" ", e.Kv.ModRevision)
		}
		have = append(have, line)
	}
	equal(t, "responses", strings.Join(have, "; "), strings.Join(want, "; "))
}

func TestWatchRequestsAreAnsweredInOrder(t *testing.T) {
	s := openInMemory(t)
	chosen := &pb.WatchCreateRequest{Key: []byte("a"), WatchId: 1}
	stream := watching(t, s, chosen, chosen, watchFrom("", 0), watchFrom("b", 0), watchFrom("a", -1),
		&pb.WatchCreateRequest{Key: []byte("b"), RangeEnd: []byte("b")})
	put(t, s, "a", "")
	must(t, stream.Cancel(t.Context(), 1))
	must(t, stream.Cancel(t.Context(), 7))
	must(t, stream.Refuse(t.Context(), " no"))
	must(t, stream.Add(t.Context(), chosen))
	put(t, s, "a", "")
	expectDue(t, stream, "1@1 created", "-1@1 created canceled(0mvcc: duplicate watch ID provided on the WatchStream)",
		"0@1 created", "2@1 created", "-1@1 created canceled(0etcdserver: mvcc: required revision has been compacted)",
		"-1@1 created canceled(0mvcc: watcher range is empty)",
		"1@2 2", "1@2 canceled(0)", "-1@2 created canceled(0 no)", "1@2 created", "1@3 3")
	equal(t, "watches", s.Stats().Watches, 3)
	stream.Close()
	equal(t, "watches", s.Stats().Watches, 0)
}

func TestUnreadAnswersHoldBackRequests(t *testing.T) {
	stream := watching(t, openInMemory(t), slices.Repeat([]*pb.WatchCreateRequest{watchFrom("a", 0)}, maxUnread)...)
	ended, end := context.WithCancel(t.Context())
	end()
	sameError(t, "one too many", stream.Cancel(ended, 0), context.Canceled)
	equal(t, "answers", len(due(t, stream)), maxUnread)
	must(t, stream.Cancel(t.Context(), 0))
}

func TestProgressTellsTheLastWrite(t *testing.T) {
	s := openInMemory(t)
	stream := watching(t, s)
	stream.RequestProgress()
	must(t, stream.Add(t.Context(), watchFrom("a", 0)))
	put(t, s, "a", strings.Repeat("v", 1<<20))
	expectDue(t, stream, "0@1 created", "0@2 2")
	put(t, s, "unwatched", "")
	stream.RequestProgress()
	expectDue(t, stream, "-1@3")
}

func TestOnlyQuietWatchesGetPeriodicProgress(t *testing.T) {
	s := openInMemory(t)
	stream := watching(t, s, &pb.WatchCreateRequest{Key: []byte("a"), ProgressNotify: true},
		&pb.WatchCreateRequest{Key: []byte("b"), ProgressNotify: true}, watchFrom("c", 0),
		&pb.WatchCreateRequest{Key: []byte("d"), ProgressNotify: true, StartRevision: 9})
	due(t, stream)
	put(t, s, "a", "")
	stream.Tick()
	expectDue(t, stream, "0@2 2", "1@2")
	stream.Tick()
	expectDue(t, stream, "0@2", "1@2")
}

func TestWatchFromTheFutureHasNoEarlierProgress(t *testing.T) {
	s := openInMemory(t)
	stream := watching(t, s, watchFrom("a", 5))
	put(t, s, "a", "")
	stream.RequestProgress()
	expectDue(t, stream, "0@1 created")
	for range 4 {
		put(t, s, "a", "")
	}
	expectDue(t, stream, "0@6 5 6")
}

func TestWatchBelowTheCompactionPointIsCanceled(t *testing.T) {
	s := openInMemory(t)
	put(t, s, "a", "")
	deleteRange(t, s, "a", "")
	compact(t, s, 3)
	must(t, s.WaitCompacted(t.Context(), 3))
	stream := watching(t, s, watchFrom("a", 2))
	expectDue(t, stream, "0@3 created", "0@0 canceled(3)")
	must(t, stream.Add(t.Context(), watchFrom("a", 3)))
	expectDue(t, stream, "1@3 created", "1@3 3")
}

func TestPrevKVIsTheSameLiveAndReplayed(t *testing.T) {
	s, r := openInMemory(t), &pb.WatchCreateRequest{Key: []byte("a"), PrevKv: true, StartRevision: 2}
	live := watching(t, s, r)
	put(t, s, "a", "1")
	put(t, s, "a", "2")
	deleteRange(t, s, "a", "")
	put(t, s, "a", "3")
	first, second := keyValue("a", "1", 2, 2, 1), keyValue("a", "2", 2, 3, 2)
	for _, stream := range []*WatchStream{live, watching(t, s, r)} {
		sameMessage(t, "events", due(t, stream)[1], &pb.WatchResponse{Header: header(5), Events: []*mvccpb.Event{
			{Kv: first}, {Kv: second, PrevKv: first},
			{Type: mvccpb.Event_DELETE, Kv: keyValue("a", "", 0, 4, 0), PrevKv: second}, {Kv: keyValue("a", "3", 5, 5, 1)},
		}})
	}
}

func TestEventIsEncodedOnceForAllStreams(t *testing.T) {
	s := openInMemory(t)
	a, b := watching(t, s, watchFrom("a", 0)), watching(t, s, &pb.WatchCreateRequest{RangeEnd: []byte{0}})
	put(t, s, "a", "1")
	equal(t, "address", &got(a.Next(t.Context()))(t)[1].Events[0][0], &got(b.Next(t.Context()))(t)[1].Events[0][0])
}

// follower checks the watches of a stream against a writer that puts two watched keys in
// every revision.
type follower struct {
	t       *testing.T
	stream  *WatchStream
	reached map[WatchID]Revision
}

func putPair(t *testing.T, s *Store, value string) {
	runTxn(t, s, &pb.TxnRequest{Success: []*pb.RequestOp{putOp(putRequest("a", value)), putOp(putRequest("b", ""))}})
}

func follow(t *testing.T, s *Store, starts ...int64) *follower {
	f := &follower{t, watching(t, s), map[WatchID]Revision{}}
	for id, start := range starts {
		must(t, f.stream.Add(t.Context(), &pb.WatchCreateRequest{Key: []byte("a"), RangeEnd: []byte("c"), StartRevision: start}))
		f.reached[WatchID(id)] = Revision(start - 1)
	}
	return f
}

// until reads until every watch has reached last or was compacted there.
func (f *follower) until(last Revision) (compacted int) {
	t := f.t
	for len(f.reached) > 0 {
		for _, r := range got(f.stream.Next(t.Context()))(t) {
			switch {
			case r.Created:
			case r.Canceled:
				equal(t, "compaction point", r.CompactRevision, last)
				delete(f.reached, r.ID)
				compacted++
			case r.ID == noWatch:
				for _, reached := range f.reached {
					equal(t, "progress", r.Revision, reached)
				}
			default:
				f.receive(r, last)
			}
		}
	}
	return compacted
}

func (f *follower) receive(r WatchResponse, last Revision) {
	events, size := decoded(f.t, r).Events, 0
	equal(f.t, "revisions are whole", len(events)%2, 0)
	for i, e := range events {
		equal(f.t, "revision", Revision(e.Kv.ModRevision), f.reached[r.ID]+1+Revision(i/2))
		size += len(r.Events[i])
	}
	equal(f.t, "the response is bounded", size <= maxResponseBytes, true)
	f.reached[r.ID] += Revision(len(events) / 2)
	if equal(f.t, "header", r.Revision, f.reached[r.ID]); r.Revision == last {
		delete(f.reached, r.ID)
	}
}

func TestUnreadStreamIsBoundedAndCatchesUpOrLearnsOfCompaction(t *testing.T) {
	s, value := openInMemory(t), strings.Repeat("v", 50_000)
	early, late := follow(t, s, 2, 2, 100), follow(t, s, 2, 2, 2)
	for range 300 {
		putPair(t, s, value)
	}
	equal(t, "slow watches", s.Stats().SlowWatches, 6)
	equal(t, "the queue is bounded", late.stream.queued.bytes < maxQueuedBytes+60_000, true)
	equal(t, "compacted watches", early.until(301), 0)
	compact(t, s, 301)
	equal(t, "compacted watches", late.until(301), 3)
	equal(t, "slow watches", s.Stats().SlowWatches, 0)
}

func TestManyWatchesOfOneStreamShareTheirEvents(t *testing.T) {
	s := openInMemory(t)
	f := follow(t, s, slices.Repeat([]int64{2}, 200)...)
	for range 300 {
		putPair(t, s, strings.Repeat("v", 1000))
	}
	compact(t, s, 301)
	equal(t, "compacted watches", f.until(301), 0)
}

func TestProgressKeepsStepWithReplayBesideAWriter(t *testing.T) {
	s, value := openInMemory(t), strings.Repeat("v", 4000)
	for range 1100 {
		putPair(t, s, value)
	}
	f := follow(t, s, 2, 500, 1000, 1101)
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for range 2000 {
			putPair(t, s, value)
			f.stream.RequestProgress()
		}
	})
	f.until(3101)
}

func TestWatchIndexMatchesLikeAScan(t *testing.T) {
	forSeeds(t, 5, func(t *testing.T, random *rand.Rand) {
		g := requests{Rand: random}
		var index watchIndex
		var all []*watch
		for id := range WatchID(1000) {
			if w := (&watch{id: id, keys: span{g.key(), g.end()}}); !w.keys.empty() {
				index.add(w)
				all = append(all, w)
			}
			if len(all) > 0 && g.IntN(100) < len(all) {
				i := g.IntN(len(all))
				index.remove(all[i])
				all = slices.Delete(all, i, i+1)
			}
			key := g.key()
			var have, want []WatchID
			index.match(key, func(w *watch) { have = append(have, w.id) })
			for _, w := range all {
				if inRange(key, w.keys.key, w.keys.end) {
					want = append(want, w.id)
				}
			}
			slices.Sort(have)
			equal(t, "matches", fmt.Sprint(have), fmt.Sprint(want))
		}
	})
}

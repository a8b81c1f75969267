package integration

import (
	"context"
	"fmt"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

// A rawWatch is a watch stream with nothing between the test and the wire.
type rawWatch struct {
	t      *testing.T
	stream pb.Watch_WatchClient
}

func (s session) rawWatch() rawWatch {
	s.t.Helper()
	return rawWatch{s.t, harness.Must(pb.NewWatchClient(s.client.ActiveConnection()).Watch(s.ctx, anySize))(s.t)}
}

func createRequest(r *pb.WatchCreateRequest) *pb.WatchRequest {
	return &pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}
}

func progressRequest() *pb.WatchRequest {
	return &pb.WatchRequest{RequestUnion: &pb.WatchRequest_ProgressRequest{ProgressRequest: &pb.WatchProgressRequest{}}}
}

func (w rawWatch) send(r *pb.WatchRequest) {
	w.t.Helper()
	harness.Check(w.t, w.stream.Send(r))
}

func (w rawWatch) next() *pb.WatchResponse {
	w.t.Helper()
	return harness.Must(w.stream.Recv())(w.t)
}

// create returns the answer, which must be the next response.
func (w rawWatch) create(r *pb.WatchCreateRequest) *pb.WatchResponse {
	w.t.Helper()
	w.send(createRequest(r))
	answer := w.next()
	if !answer.Created {
		w.t.Fatalf("want the answer to a create request, got %v", answer)
	}
	return answer
}

func (w rawWatch) events(n int) (events []*mvccpb.Event) {
	w.t.Helper()
	for len(events) < n {
		events = append(events, w.next().Events...)
	}
	return events
}

// want compares the next response, of whose header only the revision counts.
func (w rawWatch) want(revision int64, want *pb.WatchResponse) {
	w.t.Helper()
	got := w.next()
	got.Header, want.Header = &pb.ResponseHeader{Revision: got.Header.Revision}, &pb.ResponseHeader{Revision: revision}
	if !proto.Equal(got, want) {
		w.t.Errorf("got %.300s, want %v", got, want)
	}
}

// story shows events with their revisions counted from base.
func story(base int64, events []*mvccpb.Event) (lines []string) {
	for _, e := range events {
		line := fmt.Sprintf("%d %v %s=%s", e.Kv.ModRevision-base, e.Type, e.Kv.Key, e.Kv.Value)
		if e.Kv.Version != 0 || e.Kv.CreateRevision != 0 {
			line += fmt.Sprintf(" v%d since %d", e.Kv.Version, e.Kv.CreateRevision-base)
		}
		if e.PrevKv != nil {
			line += fmt.Sprintf(" was %s", e.PrevKv.Value)
		}
		lines = append(lines, line)
	}
	return lines
}

func TestWatch(t *testing.T) {
	t.Parallel()
	inTurn(t, map[string]func(*testing.T, session){
		"progress covers unwatched writes":           progressCoversUnwatchedWrites,
		"a compacted start ends only that watch":     compactedStartEndsOnlyThatWatch,
		"prev_kv, live and replayed":                 prevKVLiveAndReplayed,
		"prev_kv is the value that was deleted":      prevKVIsTheDeletedValue,
		"a future start":                             futureStart,
		"chosen IDs and cancel":                      chosenIDsAndCancel,
		"fragments":                                  fragmentsOnlyWhenAllowed,
		"an unread stream and a compaction":          unreadStreamAndCompaction,
		"a stuck watcher catches up":                 stuckWatcherCatchesUp,
		"a header is not ahead of a replay's events": headerIsNotAheadOfReplay,
	})
}

func progressCoversUnwatchedWrites(_ *testing.T, s session) {
	w := s.rawWatch()
	w.create(&pb.WatchCreateRequest{Key: []byte("a")})
	s.put("a", strings.Repeat("x", 1<<20))
	w.events(1)
	last := s.put("b", "")
	w.send(progressRequest())
	w.want(last, &pb.WatchResponse{WatchId: -1})
}

func compactedStartEndsOnlyThatWatch(t *testing.T, s session) {
	r := s.revision()
	s.put("a", "1")
	harness.Must(s.client.Compact(s.ctx, s.put("a", "2")))(t)
	w := s.rawWatch()
	id := w.create(&pb.WatchCreateRequest{Key: []byte("a"), StartRevision: r + 1}).WatchId
	w.want(0, &pb.WatchResponse{WatchId: id, Canceled: true, CompactRevision: r + 2})
	w.create(&pb.WatchCreateRequest{Key: []byte("a"), StartRevision: r + 2})
	equal(t, "the next watch", story(r, w.events(1)), []string{"2 PUT a=2 v2 since 1"})
}

func prevKVLiveAndReplayed(t *testing.T, s session) {
	r := s.revision()
	open := func(prev bool) rawWatch {
		w := s.rawWatch()
		w.create(&pb.WatchCreateRequest{Key: []byte("a"), StartRevision: r + 1, PrevKv: prev})
		return w
	}
	live, livePlain := open(true), open(false)
	s.put("a", "x")
	s.put("a", "y")
	s.txn(clientv3.OpDelete("a"))
	s.put("a", "z")
	for _, w := range []rawWatch{live, open(true)} {
		equal(t, "with prev_kv", story(r, w.events(4)), []string{"1 PUT a=x v1 since 1", "2 PUT a=y v2 since 1 was x", "3 DELETE a= was y", "4 PUT a=z v1 since 4"})
	}
	for _, w := range []rawWatch{livePlain, open(false)} {
		equal(t, "without", story(r, w.events(4)), []string{"1 PUT a=x v1 since 1", "2 PUT a=y v2 since 1", "3 DELETE a=", "4 PUT a=z v1 since 4"})
	}
}

func prevKVIsTheDeletedValue(t *testing.T, s session) {
	harness.QuorateOnly(t, "it gives the value of the revision before")
	r, w := s.put("a", "old"), s.rawWatch()
	w.create(&pb.WatchCreateRequest{Key: []byte("a"), PrevKv: true})
	s.txn(clientv3.OpPut("a", "new"), clientv3.OpDelete("a", clientv3.WithFromKey()))
	equal(t, "the events", story(r, w.events(2)), []string{"1 PUT a=new v2 since 0 was old", "1 DELETE a= was new"})
}

func futureStart(t *testing.T, s session) {
	r, w := s.revision(), s.rawWatch()
	w.create(&pb.WatchCreateRequest{Key: []byte("a"), StartRevision: r + 4})
	s.put("a", "1")
	w.send(progressRequest())
	w.create(&pb.WatchCreateRequest{Key: []byte("b")}) // So the request was served, and got no answer.
	for _, value := range []string{"2", "3", "4", "5"} {
		s.put("a", value)
	}
	equal(t, "the events", story(r, w.events(2)), []string{"4 PUT a=4 v4 since 1", "5 PUT a=5 v5 since 1"})
}

func chosenIDsAndCancel(t *testing.T, s session) {
	r, w := s.revision(), s.rawWatch()
	var ids []int64
	for _, id := range []int64{1, 0, 0} {
		ids = append(ids, w.create(&pb.WatchCreateRequest{Key: fmt.Append(nil, len(ids)), WatchId: id}).WatchId)
	}
	equal(t, "the IDs", ids, []int64{1, 0, 2})
	w.send(createRequest(&pb.WatchCreateRequest{Key: []byte("a"), WatchId: 1}))
	w.want(r, &pb.WatchResponse{WatchId: -1, Created: true, Canceled: true, CancelReason: "mvcc: duplicate watch ID provided on the WatchStream"})

	w.send(&pb.WatchRequest{})
	for _, id := range []int64{99, 1} {
		w.send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CancelRequest{CancelRequest: &pb.WatchCancelRequest{WatchId: id}}})
	}
	w.want(r, &pb.WatchResponse{WatchId: 1, Canceled: true})

	harness.Check(t, w.stream.CloseSend())
	s.put("0", "unwatched")
	s.put("2", "watched")
	equal(t, "the events after the last request", story(r, w.events(1)), []string{"2 PUT 2=watched v1 since 2"})
}

func fragmentsOnlyWhenAllowed(t *testing.T, s session) {
	for i := range 5 {
		s.put(fmt.Sprint("big/", i), strings.Repeat("x", 900_000))
	}
	deleted := s.txn(clientv3.OpDelete("big/", clientv3.WithPrefix())).Header.Revision
	for allowed, want := range map[bool][]int{true: {2, 2, 1}, false: {5}} {
		w := s.rawWatch()
		w.create(&pb.WatchCreateRequest{Key: []byte("big/"), RangeEnd: []byte("big0"), StartRevision: deleted, PrevKv: true, Fragment: allowed})
		var sizes []int
		for more := true; more; {
			r := w.next()
			sizes, more = append(sizes, len(r.Events)), r.Fragment
		}
		equal(t, "the events in each message", sizes, want)
	}
	// The stock client refuses no message here, and puts the fragments together.
	whole := <-s.client.Watch(s.ctx, "big/", clientv3.WithPrefix(), clientv3.WithRev(deleted), clientv3.WithPrevKV(), clientv3.WithFragment())
	equal(t, "the events that the stock client gives at once", len(whole.Events), 5)
}

func unreadStreamAndCompaction(t *testing.T, s session) {
	const watches, puts = 200, 300
	r, w := s.revision(), s.rawWatch()
	last := map[int64]int64{}
	for range watches {
		last[w.create(&pb.WatchCreateRequest{Key: []byte("a")}).WatchId] = r
	}
	s.putMany(puts, "a", strings.Repeat("x", 500))
	harness.Must(s.client.Compact(s.ctx, r+puts))(t)
	for len(last) > 0 {
		response := w.next()
		for _, e := range response.Events {
			if last[response.WatchId]++; e.Kv.ModRevision != last[response.WatchId] {
				t.Fatalf("watch %d got revision %d, want %d", response.WatchId, e.Kv.ModRevision, last[response.WatchId])
			}
		}
		if response.Canceled {
			equal(t, "the compacted revision", response.CompactRevision, r+puts)
		}
		if response.Canceled || last[response.WatchId] == r+puts {
			delete(last, response.WatchId)
		}
	}
}

// The writes are more than gRPC's windows and a stream's queue hold together.
func stuckWatcherCatchesUp(t *testing.T, s session) {
	const puts = 40
	r, stuck, lively := s.revision(), s.rawWatch(), s.rawWatch()
	stuck.create(&pb.WatchCreateRequest{Key: []byte("a"), PrevKv: true})
	lively.create(&pb.WatchCreateRequest{Key: []byte("a")})
	for range puts {
		revision := s.put("a", strings.Repeat("x", 400_000))
		equal(t, "the other watcher's event", lively.events(1)[0].Kv.ModRevision, revision)
	}
	for i, e := range stuck.events(puts) {
		equal(t, "the stuck watcher's event", e.Kv.ModRevision, r+1+int64(i))
	}
}

func headerIsNotAheadOfReplay(t *testing.T, s session) {
	harness.QuorateOnly(t, "it sends the first 1,000 revisions under the newest header")
	const puts = 1100
	r, w := s.revision(), s.rawWatch()
	s.putMany(puts, "a", strings.Repeat("x", 2000))
	w.create(&pb.WatchCreateRequest{Key: []byte("a"), StartRevision: r + 1})
	for last, first := r, true; last < r+puts; first = false {
		response := w.next()
		last = response.Events[len(response.Events)-1].Kv.ModRevision
		equal(t, "the header's revision", response.Header.Revision, last)
		if first && last == r+puts {
			t.Error("the replay came in one response, which shows nothing")
		}
	}
}

// putMany puts a key n times, by 20 clients.
func (s session) putMany(n int, key, value string) {
	s.t.Helper()
	harness.Check(s.t, together(s.ctx, 20, func(ctx context.Context, _ int) (err error) {
		for i := 0; i < n/20 && err == nil; i++ {
			_, err = s.client.Put(ctx, key, value)
		}
		return err
	}))
}

func TestQuietWatchesThatAskAreToldTheRevision(t *testing.T) {
	t.Parallel()
	s := at(t, harness.Start(t, 1, harness.Flags("--watch-progress-notify-interval=100ms")).Members[0])
	last, w := s.put("other", ""), s.rawWatch()
	w.create(&pb.WatchCreateRequest{Key: []byte("a")})
	id := w.create(&pb.WatchCreateRequest{Key: []byte("a"), ProgressNotify: true}).WatchId
	for range 3 {
		w.want(last, &pb.WatchResponse{WatchId: id})
	}
}

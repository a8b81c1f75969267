package watch

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"go.uber.org/zap"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/budget"
	"github.com/quorate-db/quorate/server/internal/edge/transport"
)

// pipe is a stream whose other end is the test.
type pipe struct {
	pb.Watch_WatchServer
	ctx       context.Context
	requests  chan *pb.WatchRequest
	responses chan *pb.WatchResponse
	trackers  chan transport.Tracker
}

func (p pipe) Context() context.Context { return p.ctx }

func (p pipe) Recv() (*pb.WatchRequest, error) {
	if r, open := <-p.requests; open {
		return r, nil
	}
	return nil, errHungUp
}

func (p pipe) SendMsg(m any) error {
	if tracked, is := m.(transport.Tracked); is {
		pieces, tracker, _ := tracked.Encode()
		m = pieces
		p.trackers <- tracker
	}
	response := &pb.WatchResponse{}
	err := proto.Unmarshal(bytes.Join(m.(transport.Encoded), nil), response)
	p.responses <- response
	return err
}

var errHungUp = errors.New("the client hung up")

func newService(t *testing.T) *Service {
	store, err := mvcc.Open(t.TempDir(), mvcc.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	return &Service{
		Store: store, MaxWatches: 2, Answers: budget.NewAnswers(1<<20, 8*(1<<20), zap.NewNop()),
		Stamp: func(h *pb.ResponseHeader) *pb.ResponseHeader { return h },
		Permit: func(_ context.Context, key, _ []byte) error {
			if string(key) != "open" {
				return rpctypes.ErrGRPCPermissionDenied
			}
			return nil
		},
	}
}

func create(key string) *pb.WatchRequest {
	return &pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: &pb.WatchCreateRequest{Key: []byte(key)}}}
}

func TestAStreamWaitsUntilItsEventsHaveLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newService(t)
		s.Exhausted = func() bool { return s.Store.Stats().Watches > 0 }
		p := pipe{ctx: t.Context(), requests: make(chan *pb.WatchRequest), responses: make(chan *pb.WatchResponse, 1), trackers: make(chan transport.Tracker, 1)}
		go func() { _ = s.Watch(p) }()
		defer synctest.Wait()
		defer close(p.requests)
		p.requests <- create("open")
		<-p.responses
		batch := s.Store.Begin()
		_, err := batch.Put(&pb.PutRequest{Key: []byte("open"), Value: make([]byte, uncountedBytes)}, mvcc.Apply{})
		if err := errors.Join(err, batch.Commit(mvcc.Checkpoint{Position: 1})); err != nil {
			t.Fatal(err)
		}
		<-p.responses
		p.requests <- create("open")
		if synctest.Wait(); len(p.responses) > 0 {
			t.Fatal("the stream went on while the transport held its events")
		}
		(<-p.trackers).Done()
		if r := <-p.responses; r.CancelReason != rpctypes.ErrGRPCRequestTooManyRequests.Error() {
			t.Errorf("a watch for which there is no memory got %v", r)
		}
	})
}

func TestRefusalsLeaveTheStreamUsableAndAnErrorEndsItsWatches(t *testing.T) {
	s := newService(t)
	p := pipe{ctx: t.Context(), requests: make(chan *pb.WatchRequest), responses: make(chan *pb.WatchResponse)}
	ended := make(chan error)
	go func() { ended <- s.Watch(p) }()

	for _, turn := range []struct {
		request *pb.WatchRequest
		want    string
	}{
		{create("secret"), "-1 true rpc error: code = PermissionDenied desc = etcdserver: permission denied"},
		{create("open"), "0 false "},
		{create("open"), "1 false "},
		{create("open"), "-1 true quorate: a member may have at most 2 watches"},
		{&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CancelRequest{CancelRequest: &pb.WatchCancelRequest{}}}, "0 true "},
		{create("open"), "2 false "},
	} {
		p.requests <- turn.request
		r := <-p.responses
		if got := fmt.Sprintf("%d %t %s", r.WatchId, r.Canceled, r.CancelReason); got != turn.want {
			t.Errorf("%v gave %q, want %q", turn.request, got, turn.want)
		}
	}
	close(p.requests)
	if err := <-ended; !errors.Is(err, errHungUp) || s.Store.Stats().Watches != 0 {
		t.Errorf("the stream ended with %v, and left %d watches", err, s.Store.Stats().Watches)
	}
}

func TestAMemberThatStopsEndsTheStreamAndRefusesNoWatch(t *testing.T) {
	s := newService(t)
	s.Permit = func(context.Context, []byte, []byte) error { return rpctypes.ErrGRPCStopped }
	p := pipe{ctx: t.Context(), requests: make(chan *pb.WatchRequest), responses: make(chan *pb.WatchResponse)}
	ended := make(chan error, 1)
	go func() { ended <- s.Watch(p) }()
	p.requests <- &pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: &pb.WatchCreateRequest{Key: []byte("open")}}}
	select {
	case r := <-p.responses:
		t.Errorf("the client was told %v", r)
	case err := <-ended:
		if !errors.Is(err, rpctypes.ErrGRPCStopped) {
			t.Errorf("the stream ended with %v", err)
		}
	}
}

func TestFollowHasOnlyTheCallersRights(t *testing.T) {
	err := newService(t).Follow(t.Context(), nil, &pb.WatchCreateRequest{Key: []byte("open")}, &pb.WatchCreateRequest{Key: []byte("secret")})
	if !errors.Is(err, rpctypes.ErrGRPCPermissionDenied) {
		t.Errorf("got %v", err)
	}
}

func TestAFragmentHoldsWhatFitsAndAtLeastOneEvent(t *testing.T) {
	events := slices.Repeat([][]byte{make([]byte, 10)}, 3)
	for room, want := range map[int]int{0: 1, 19: 1, 20: 2, 30: 3, 99: 3} {
		if got := fit(events, room); got != want {
			t.Errorf("%d events fit in %d bytes, want %d", got, room, want)
		}
	}
}

package lease

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/wire"
)

// slowLog is the surroundings of a leader's service. Its commands wait until decide is closed.
type slowLog struct {
	Log
	Guard
	Responder
	decide chan struct{}
}

func (slowLog) Stamp(h *pb.ResponseHeader) *pb.ResponseHeader     { return h }
func (slowLog) Caller(context.Context) (*commandpb.Caller, error) { return nil, nil }
func (slowLog) Level() wire.Level                                 { return steadyLevel }
func (slowLog) Current() bool                                     { return true }

func (l slowLog) Consult(_ context.Context, question []byte) ([]byte, error) {
	return l.Respond(question), nil
}

func (l slowLog) Propose(ctx context.Context, _ commandpb.Kind, body proto.Message) (proto.Message, error) {
	select {
	case <-l.decide:
		return &commandpb.LeaseRenewed{Ttls: make([]int64, len(body.(*commandpb.LeaseRenew).Ids))}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// testStream is a client's stream to a leader whose lease 1 is steady.
type testStream struct {
	pb.Lease_LeaseKeepAliveServer
	ctx      context.Context
	requests chan int64
	answers  []int64
	decide   chan struct{}
	ended    chan error
}

func openStream(ctx context.Context, t *testing.T, ids []int64) *testStream {
	s := &testStream{ctx: ctx, requests: make(chan int64, len(ids)), decide: make(chan struct{}), ended: make(chan error, 1)}
	for _, id := range ids {
		s.requests <- id
	}
	w := steadyWorld(t, 60, time.Second)
	log := slowLog{decide: s.decide, Responder: Responder{
		State:    &State{table: w.members[w.leader], Now: func() time.Time { return w.now }},
		MayRenew: func(*commandpb.Caller, []int64) bool { return true },
	}}
	go func() {
		s.ended <- (&Service{Responder: log.Responder, Log: log, Cluster: log, Guard: log}).LeaseKeepAlive(s)
	}()
	synctest.Wait()
	return s
}

func (s *testStream) Context() context.Context { return s.ctx }

func (s *testStream) Recv() (*pb.LeaseKeepAliveRequest, error) {
	if id, open := <-s.requests; open {
		return &pb.LeaseKeepAliveRequest{ID: id}, nil
	}
	return nil, io.EOF
}

func (s *testStream) Send(r *pb.LeaseKeepAliveResponse) error {
	s.answers = append(s.answers, r.ID)
	return nil
}

func TestAStreamIsAnsweredInOrderAndReadOnlySoFarAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ids := slices.Repeat([]int64{1, 2, 1, 3}, maxRenewals)
		s := openStream(t.Context(), t, ids)
		if read := len(ids) - len(s.requests); len(s.answers) != 1 || read > 2*maxRenewals+2 {
			t.Errorf("while the log hangs, %d keepalives were read and %d answered", read, len(s.answers))
		}
		close(s.requests)
		close(s.decide)
		if err := <-s.ended; err != nil || !slices.Equal(s.answers, ids) {
			t.Errorf("the stream ended with %v after the answers %v", err, s.answers)
		}
	})
}

func TestAStreamEndsWithItsContextAndSendsNothingAfterwards(t *testing.T) {
	for _, ids := range [][]int64{{1}, slices.Repeat([]int64{2}, 3*maxRenewals)} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			s := openStream(ctx, t, ids)
			cancel()
			err, answered := <-s.ended, len(s.answers)
			s.requests <- 1
			if synctest.Wait(); !errors.Is(err, context.Canceled) || len(s.answers) != answered {
				t.Errorf("the stream ended with %v, and sent %v afterwards", err, s.answers[answered:])
			}
		})
	}
}

package rpc

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
)

// bench is a gate under a made-up leadership. Its tests run on synctest's clock.
type bench struct {
	*Gate
	t       *testing.T
	current atomic.Pointer[consensus.Leadership]
	changed chan struct{}
}

func onBench(t *testing.T, test func(*bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{t: t, changed: make(chan struct{})}
		b.elect(0)
		b.Gate = NewGate(func() consensus.Leadership { return *b.current.Load() }, time.Second)
		go b.Run(t.Context())
		test(b)
	})
}

func (b *bench) elect(leader consensus.MemberID) {
	outdated := b.changed
	b.changed = make(chan struct{})
	b.current.Store(&consensus.Leadership{Leader: leader, Changed: b.changed})
	close(outdated)
	synctest.Wait()
}

func (b *bench) context(requireLeader bool) context.Context {
	if !requireLeader {
		return b.t.Context()
	}
	return metadata.NewIncomingContext(b.t.Context(), metadata.Pairs(rpctypes.MetadataRequireLeaderKey, rpctypes.MetadataHasLeader))
}

func (b *bench) call(method string, requireLeader bool) <-chan error {
	return start(func() error {
		_, err := b.unary(b.context(requireLeader), nil, &grpc.UnaryServerInfo{FullMethod: method}, func(context.Context, any) (any, error) { return nil, nil })
		return err
	})
}

func (b *bench) openStream(requireLeader bool) <-chan error {
	return start(func() error {
		return b.stream(nil, boundStream{ctx: b.context(requireLeader)}, &grpc.StreamServerInfo{}, func(_ any, s grpc.ServerStream) error {
			<-s.Context().Done()
			return s.Context().Err()
		})
	})
}

func start(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	synctest.Wait()
	return done
}

var errPending = errors.New("still running")

func (b *bench) expect(call <-chan error, want error) {
	b.t.Helper()
	synctest.Wait()
	got := errPending
	if len(call) > 0 {
		got = <-call
	}
	if !errors.Is(got, want) {
		b.t.Errorf("got %v, want %v", got, want)
	}
}

func TestCallsWaitUntilTheGateOpens(t *testing.T) {
	onBench(t, func(b *bench) {
		read := b.call(pb.KV_Range_FullMethodName, true)
		b.expect(b.call(pb.Maintenance_Status_FullMethodName, false), nil)
		time.Sleep(time.Minute)
		b.expect(read, errPending)
		b.elect(1)
		b.Open()
		b.expect(read, nil)
	})
}

func TestClosingEndsWaitingCalls(t *testing.T) {
	onBench(t, func(b *bench) {
		read := b.call(pb.KV_Range_FullMethodName, false)
		b.Close()
		b.expect(read, rpctypes.ErrGRPCStopped)
	})
}

func TestAHandOverFailsNoCallThatRequiresALeader(t *testing.T) {
	onBench(t, func(b *bench) {
		b.Open()
		time.Sleep(time.Minute)
		b.elect(1)
		b.elect(0)
		during := b.call("", true)
		b.expect(during, errPending)
		b.elect(2)
		b.expect(during, nil)

		b.elect(0)
		outage := b.call("", true)
		time.Sleep(handOverGrace)
		b.expect(outage, rpctypes.ErrGRPCNoLeader)
	})
}

func TestRequireLeader(t *testing.T) {
	onBench(t, func(b *bench) {
		b.Open()
		time.Sleep(time.Second)
		b.expect(b.call("", true), rpctypes.ErrGRPCNoLeader)
		b.expect(b.openStream(true), rpctypes.ErrGRPCNoLeader)
		b.expect(b.call("", false), nil)

		b.elect(1)
		demanding, patient := b.openStream(true), b.openStream(false)
		for range 3 { // Elections that are each short enough do not add up.
			b.elect(0)
			time.Sleep(2 * time.Second)
			b.elect(2)
		}
		b.expect(demanding, errPending)

		b.elect(0)
		time.Sleep(3 * time.Second)
		b.expect(demanding, rpctypes.ErrGRPCNoLeader)
		b.expect(patient, errPending)

		b.elect(3)
		later := b.openStream(true)
		b.expect(later, errPending)
		b.Close()
		b.expect(later, rpctypes.ErrGRPCStopped)
		b.expect(patient, rpctypes.ErrGRPCStopped)
	})
}

func TestErrorsBecomeEtcds(t *testing.T) {
	for _, c := range []struct{ err, want error }{
		{fmt.Errorf("reading: %w", mvcc.ErrCompacted), rpctypes.ErrGRPCCompacted},
		{consensus.ErrResultLost, rpctypes.ErrGRPCTimeout},
		{rpctypes.ErrGRPCEmptyKey, rpctypes.ErrGRPCEmptyKey},
		{context.Canceled, status.Error(codes.Canceled, "context canceled")},
		{errors.New("odd"), status.Error(codes.Unknown, "odd")},
	} {
		if got := Error(c.err); !errors.Is(got, c.want) {
			t.Errorf("%v became %v", c.err, got)
		}
	}
}

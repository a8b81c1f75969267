package watch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/budget"
	"github.com/quorate-db/quorate/server/internal/rpc"
)

const (
	// minProgressInterval takes the place of a shorter interval, as in etcd.
	minProgressInterval = 100 * time.Millisecond
	// defaultProgressInterval takes the place of none.
	defaultProgressInterval = 10 * time.Minute
)

// Service implements etcd's Watch service.
type Service struct {
	pb.UnimplementedWatchServer
	Store *mvcc.Store
	// Stamp fills in a header.
	Stamp func(*pb.ResponseHeader) *pb.ResponseHeader
	// Opened, if set, is called when a stream opens, and its result when the stream ends.
	Opened func() (done func())
	// Sent, if set, hears how many events each batch of responses had.
	Sent func(events int)
	// Permit refuses keys that the caller may not read. It is asked once for each watch.
	Permit           func(ctx context.Context, key, rangeEnd []byte) error
	ProgressInterval time.Duration
	// FragmentBytes is the size of the largest message for a watch that allows fragments.
	FragmentBytes int
	// MaxWatches bounds the watches of all streams. Each stream may pass it by one.
	MaxWatches int64
	Answers    *budget.Answers
	// Exhausted, if set, tells when there is no memory for another watch.
	Exhausted func() bool
}

// session is one client's stream.
type session struct {
	*Service
	stream  pb.Watch_WatchServer
	watches *mvcc.WatchStream
	claim   *budget.Claim // for the responses that are being read or sent
	// uncounted is the bytes of events that were sent since the last awaited message.
	uncounted int
	left      departure
}

// Watch implements pb.WatchServer. The watches outlive the end of the client's requests.
func (s *Service) Watch(stream pb.Watch_WatchServer) error {
	ctx, fail := context.WithCancelCause(stream.Context())
	defer fail(nil)
	c := &session{Service: s, stream: stream, watches: s.Store.NewWatchStream(), left: make(departure, 1)}
	defer c.watches.Close()
	if s.Opened != nil {
		defer s.Opened()()
	}

	// Only the handler's return interrupts Recv, so this goroutine cannot be waited for.
	go func() {
		if err := c.receive(ctx); !errors.Is(err, io.EOF) {
			fail(err)
		}
	}()
	defer c.tick()()

	c.claim = s.Answers.Claim(ctx)
	defer func() { c.claim.Release() }()
	for {
		if err := c.forward(ctx); ctx.Err() != nil {
			return context.Cause(ctx)
		} else if err != nil {
			return err
		}
	}
}

// forward sends the next responses, or waits for the room that they need.
func (c *session) forward(ctx context.Context) error {
	responses, wanted, err := c.watches.NextWithin(ctx, c.claim)
	switch {
	case err != nil || ctx.Err() != nil:
		return err
	case wanted > 0:
		return c.claim.AwaitAny(wanted)
	}
	events, err := c.sendAll(ctx, responses)
	if err != nil {
		return err
	}
	if c.Sent != nil {
		c.Sent(events)
	}
	if !c.claim.Empty() {
		c.claim.Release()
		c.claim = c.Answers.Claim(ctx)
	}
	return nil
}

// receive serves requests until the first error. As in etcd, one of no known kind is skipped.
func (c *session) receive(ctx context.Context) error {
	for {
		request, err := c.stream.Recv()
		switch {
		case err != nil:
		case request.GetCreateRequest() != nil:
			err = c.create(ctx, request.GetCreateRequest())
		case request.GetCancelRequest() != nil:
			err = c.watches.Cancel(ctx, mvcc.WatchID(request.GetCancelRequest().WatchId))
		case request.GetProgressRequest() != nil:
			c.watches.RequestProgress()
		}
		if err != nil {
			return err
		}
	}
}

func (c *session) create(ctx context.Context, r *pb.WatchCreateRequest) error {
	if r.StartRevision < 0 {
		return c.watches.Add(ctx, r) // The store refuses it, which in etcd comes before permissions.
	}
	if err := c.permit(ctx, r); err != nil {
		// A refusal ends a watch for good. When its stream ends instead, the client resumes it elsewhere.
		if err = rpc.Error(err); status.Code(err) == codes.Unavailable {
			return err
		}
		return c.watches.Refuse(ctx, err.Error())
	}
	if c.Store.Stats().Watches >= c.MaxWatches {
		return c.watches.Refuse(ctx, fmt.Sprintf("quorate: a member may have at most %d watches", c.MaxWatches))
	}
	if c.Exhausted != nil && c.Exhausted() {
		return c.watches.Refuse(ctx, rpctypes.ErrGRPCRequestTooManyRequests.Error())
	}
	return c.watches.Add(ctx, r)
}

func (s *Service) permit(ctx context.Context, r *pb.WatchCreateRequest) error {
	key := r.Key
	if len(key) == 0 {
		key = []byte{0} // what the store will watch
	}
	return s.Permit(ctx, key, r.RangeEnd)
}

// tick ends one progress interval after the other, until stop is called.
func (c *session) tick() (stop func()) {
	interval := defaultProgressInterval
	if c.ProgressInterval > 0 {
		interval = max(c.ProgressInterval, minProgressInterval)
	}
	// Streams that were opened together, as after a restart, drift apart.
	ticker := time.NewTicker(max(interval, interval+rand.N(interval/10)))
	stopped := make(chan struct{})
	go func() {
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				c.watches.Tick()
			case <-stopped:
				return
			}
		}
	}()
	return func() { stopped <- struct{}{} }
}

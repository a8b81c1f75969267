package differential

import (
	"context"
	"errors"
	"fmt"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"
)

// maxOpenWatches is how many watches run beside the other steps.
const maxOpenWatches = 4

// An openWatch has a stream to itself, so that the stream's progress is the watch's.
type openWatch struct {
	stream pb.Watch_WatchClient
	start  int64
	// seen is all responses so far as one, so that their batching is not compared.
	seen *pb.WatchResponse
}

// watchStep opens a watch, which a later step closes. Each gives all that the watch has seen.
func (g *Generator) watchStep() Step {
	if g.watches == maxOpenWatches {
		g.watches--
		return Step{"WatchEvents", &pb.WatchCancelRequest{}, func(ctx context.Context, s *Side) (proto.Message, error) {
			oldest := s.watches[0]
			s.watches = s.watches[1:]
			return oldest.close(ctx, s)
		}}
	}
	g.watches++
	noPut, noDelete := pb.WatchCreateRequest_NOPUT, pb.WatchCreateRequest_NODELETE
	r := &pb.WatchCreateRequest{
		StartRevision: rarely(g, 50, g.edgyRevision(), g.edgyRevision(), g.revision+g.rand.Int64N(30)),
		PrevKv:        g.percent(50),
		Fragment:      g.percent(20),
		WatchId:       rarely[int64](g, 30, 7, 1<<40),
		Filters:       rarely(g, 30, []pb.WatchCreateRequest_FilterType{noPut}, []pb.WatchCreateRequest_FilterType{noDelete, undefinedEnum}),
	}
	r.Key, r.RangeEnd = g.span(25)
	return Step{"Watch", r, func(ctx context.Context, s *Side) (proto.Message, error) {
		w := &openWatch{start: r.StartRevision}
		s.watches = append(s.watches, w)
		var err error
		if w.stream, err = s.watch.Watch(ctx); err != nil {
			return nil, err
		}
		_ = w.stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}) // Recv gives the cause of a failure
		if w.seen, err = w.stream.Recv(); err != nil {
			return nil, err
		}
		err = w.catchUp(ctx, s)
		return proto.Clone(w.seen), err
	}}
}

// settle catches all watches up. Before a compaction, that leaves nothing to timing.
func (s *Side) settle(ctx context.Context) error {
	var errs []error
	for _, w := range s.watches {
		errs = append(errs, w.catchUp(ctx, s))
	}
	return errors.Join(errs...)
}

// catchUp reads until the server says that the watch has been sent everything.
func (w *openWatch) catchUp(ctx context.Context, s *Side) error {
	now, err := s.kv.Range(ctx, &pb.RangeRequest{Key: []byte("any")})
	if err != nil || w.seen == nil || w.seen.Canceled || w.start > now.Header.Revision {
		return err
	}
	// etcd drops the requests that come while a watch is behind.
	stop := make(chan struct{})
	defer func() { stop <- struct{}{} }()
	go func() {
		for {
			_ = w.stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_ProgressRequest{ProgressRequest: &pb.WatchProgressRequest{}}})
			select {
			case <-stop:
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	}()
	return w.readUntil(func(r *pb.WatchResponse) bool { return r.WatchId == -1 && r.Header.Revision == now.Header.Revision })
}

func (w *openWatch) close(ctx context.Context, s *Side) (proto.Message, error) {
	if err := w.catchUp(ctx, s); err != nil || w.seen == nil || w.seen.Canceled {
		return w.seen, err
	}
	_ = w.stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CancelRequest{CancelRequest: &pb.WatchCancelRequest{WatchId: w.seen.WatchId}}})
	return w.seen, w.readUntil(func(*pb.WatchResponse) bool { return false })
}

// readUntil merges responses into w.seen, through the first that is the last or ends the watch.
func (w *openWatch) readUntil(last func(*pb.WatchResponse) bool) error {
	for inFragments := false; ; {
		r, err := w.stream.Recv()
		if err != nil {
			return err
		}
		if r.WatchId != w.seen.WatchId && (r.WatchId != -1 || len(r.Events) > 0) {
			return fmt.Errorf("a response for the unknown watch %d", r.WatchId)
		}
		if n := len(w.seen.Events); n > 0 && len(r.Events) > 0 && !inFragments && w.seen.Events[n-1].Kv.ModRevision == r.Events[0].Kv.ModRevision {
			return fmt.Errorf("revision %d is split", r.Events[0].Kv.ModRevision)
		}
		w.seen.Events, inFragments = append(w.seen.Events, r.Events...), r.Fragment
		if r.Canceled {
			w.seen.Header, w.seen.Canceled, w.seen.CancelReason, w.seen.CompactRevision = r.Header, true, r.CancelReason, r.CompactRevision
		}
		if r.Canceled || last(r) {
			return nil
		}
	}
}

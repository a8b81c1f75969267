package watch

import (
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
)

// Follow watches for another service, with the rights of that service's caller. It hands each
// event to more, until that returns false. The error for lost history is mvcc.ErrCompacted.
func (s *Service) Follow(ctx context.Context, more func(*pb.ResponseHeader, *mvccpb.Event) bool, requests ...*pb.WatchCreateRequest) error {
	watches := s.Store.NewWatchStream()
	defer watches.Close()
	if s.Opened != nil {
		defer s.Opened()()
	}
	for _, r := range requests {
		if err := s.permit(ctx, r); err != nil {
			return err
		}
		if err := watches.Add(ctx, r); err != nil {
			return err
		}
	}
	for {
		responses, err := watches.Next(ctx)
		if err != nil {
			return err
		}
		for _, r := range responses {
			events, err := decode(r)
			if err != nil {
				return err
			}
			for _, event := range events {
				if !more(s.header(mvcc.Revision(event.Kv.ModRevision)), event) {
					return nil
				}
			}
		}
	}
}

func decode(r mvcc.WatchResponse) ([]*mvccpb.Event, error) {
	switch {
	case r.CompactRevision != 0:
		return nil, mvcc.ErrCompacted
	case r.Canceled:
		return nil, errors.New(r.CancelReason)
	}
	var decoded pb.WatchResponse
	for _, event := range r.Events {
		if err := (proto.UnmarshalOptions{Merge: true}).Unmarshal(event, &decoded); err != nil {
			return nil, err
		}
	}
	return decoded.Events, nil
}

package concurrency

import (
	"context"
	"errors"
	"fmt"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/rpc"
)

// defaultTTL is the life, in seconds, of the lease of a caller that brings none.
const defaultTTL = 60

// Watcher is what this package needs of the Watch service.
type Watcher interface {
	Follow(ctx context.Context, more func(*pb.ResponseHeader, *mvccpb.Event) bool, requests ...*pb.WatchCreateRequest) error
}

// Services is what locks and elections are made of.
type Services struct {
	KV     pb.KVServer
	Leases pb.LeaseServer
	Watch  Watcher
	// Bind returns a context that also ends when a stream of the same caller would.
	Bind func(context.Context) (context.Context, context.CancelFunc)
}

// line is the name of a lock or an election.
type line []byte

func (l line) start() []byte { return fmt.Appendf(nil, "%s/", []byte(l)) }
func (l line) end() []byte   { return fmt.Appendf(nil, "%s%c", []byte(l), '/'+1) }

// first asks for the key at the head of the line.
func (l line) first() *pb.RangeRequest {
	return &pb.RangeRequest{
		Key: l.start(), RangeEnd: l.end(), Limit: 1,
		SortTarget: pb.RangeRequest_CREATE, SortOrder: pb.RangeRequest_ASCEND,
	}
}

// place is a key in a line. A later key of the same name is another place.
type place struct {
	line    line
	key     []byte
	lease   int64
	created int64
}

// ifKept is a transaction that does op only while the place is in the line.
func (p place) ifKept(op *pb.RequestOp) *pb.TxnRequest {
	return &pb.TxnRequest{Compare: createdAt(p.key, p.created), Success: []*pb.RequestOp{op}}
}

// ahead asks for the key just before the place.
func (p place) ahead() *pb.RangeRequest {
	r := p.line.first()
	r.SortOrder, r.MaxCreateRevision, r.KeysOnly = pb.RangeRequest_DESCEND, p.created-1, true
	return r
}

// joined is a place as join found or made it.
type joined struct {
	place
	header *pb.ResponseHeader
	value  []byte
	first  bool
}

// join puts a lease at the end of a line, unless it has a place there.
func (s Services) join(ctx context.Context, l line, lease int64, value []byte) (joined, error) {
	if lease == 0 {
		granted, err := s.Leases.LeaseGrant(ctx, &pb.LeaseGrantRequest{TTL: defaultTTL})
		if err != nil {
			return joined{}, err
		}
		lease = granted.ID
	}
	key := fmt.Appendf(l.start(), "%x", lease)
	// Even if the caller goes, the outcome is needed: a place that nobody knows of blocks the line.
	response, err := s.KV.Txn(context.WithoutCancel(ctx), &pb.TxnRequest{
		Compare: createdAt(key, 0),
		Success: []*pb.RequestOp{put(&pb.PutRequest{Key: key, Value: value, Lease: lease}), get(&pb.RangeRequest{Key: key}), get(l.first())},
		Failure: []*pb.RequestOp{get(&pb.RangeRequest{Key: key}), get(l.first())},
	})
	if err != nil {
		return joined{}, err
	}
	reads := response.Responses[len(response.Responses)-2:]
	own, first := reads[0].GetResponseRange().Kvs[0], reads[1].GetResponseRange().Kvs[0]
	j := joined{place{l, key, lease, own.CreateRevision}, response.Header, own.Value, first.CreateRevision == own.CreateRevision}
	if response.Succeeded && ctx.Err() != nil {
		return joined{}, s.abandon(ctx, j.place, ctx.Err())
	}
	return j, nil
}

// await returns when the place is first, with a header of that moment, or returns lost as soon
// as the place is gone. After any other error it gives the place up.
func (s Services) await(ctx context.Context, p place, lost error) (*pb.ResponseHeader, error) {
	ctx, cancel := s.Bind(ctx)
	defer cancel()
	for {
		response, err := s.KV.Txn(ctx, p.ifKept(get(p.ahead())))
		if err != nil {
			return nil, s.abandon(ctx, p, err)
		}
		if !response.Succeeded {
			return nil, lost
		}
		ahead := response.Responses[0].GetResponseRange().Kvs
		if len(ahead) == 0 {
			return response.Header, nil
		}
		// Each waits for its neighbour alone, so that a release wakes one waiter and not all.
		next := response.Header.Revision + 1
		err = s.Watch.Follow(ctx, func(*pb.ResponseHeader, *mvccpb.Event) bool { return false }, deletion(ahead[0].Key, next), deletion(p.key, next))
		if err != nil && !errors.Is(err, mvcc.ErrCompacted) {
			return nil, s.abandon(ctx, p, err)
		}
	}
}

// abandon gives up a place after err, and returns what to tell the caller. Should that fail
// too, the place goes with its lease.
func (s Services) abandon(ctx context.Context, p place, err error) error {
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	_, _ = s.leave(context.WithoutCancel(ctx), p)
	return err
}

func (s Services) leave(ctx context.Context, p place) (*pb.TxnResponse, error) {
	remove := &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: &pb.DeleteRangeRequest{Key: p.key}}
	return s.KV.Txn(ctx, p.ifKept(&pb.RequestOp{Request: remove}))
}

// asEtcd keeps the message of another service's error. Its code becomes Unknown, as in etcd,
// where these services are clients of the others.
func asEtcd(err error) error { return rpctypes.Error(rpc.Error(err)) }

func createdAt(key []byte, revision int64) []*pb.Compare {
	return []*pb.Compare{{Key: key, Target: pb.Compare_CREATE, TargetUnion: &pb.Compare_CreateRevision{CreateRevision: revision}}}
}

func get(r *pb.RangeRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: r}}
}

func put(r *pb.PutRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: r}}
}

func deletion(key []byte, from int64) *pb.WatchCreateRequest {
	return &pb.WatchCreateRequest{Key: key, StartRevision: from, Filters: []pb.WatchCreateRequest_FilterType{pb.WatchCreateRequest_NOPUT}}
}

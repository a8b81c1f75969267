package differential

import (
	"context"
	"errors"
	"io"
	"math"
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"
)

// keys are prefixes of each other, and hold the bytes that encodings trip on.
// With more than twelve, etcd's sort would leave ties in no defined order.
var keys = []string{"\x00", "a", "a\x00", "a\x00\x00", "a/b", "aa", "a\xff", "b", "c", "é", "\xff", "\xff\xff"}

// undefinedEnum is a number that no enum of the API has.
const undefinedEnum = 9

func kvClient(s *Side) pb.KVClient { return s.kv }

func (g *Generator) key() []byte {
	if g.rand.IntN(150) == 0 {
		return nil
	}
	return []byte(pick(g, keys...))
}

// span returns one key in p percent of calls, and else any kind of range:
// everything, open-ended, proper, empty or backwards.
func (g *Generator) span(p int) (key, end []byte) {
	if g.percent(p) {
		return g.key(), nil
	}
	if g.percent(30) {
		return []byte{0}, []byte{0}
	}
	return g.key(), []byte(pick(g, "\x00", "b", "ab", "\xff\xff\xff", pick(g, keys...), pick(g, keys...)))
}

func (g *Generator) value() []byte {
	if g.percent(2) {
		return []byte(strings.Repeat(pick(g, "x", "\x00"), g.rand.IntN(40_000)))
	}
	return []byte(pick(g, "", "x", "y", "xy", "\x00", "\xff\xfe"))
}

// recentRevision is likely to be some key's.
func (g *Generator) recentRevision() int64 { return g.revision - g.rand.Int64N(20) }

// edgyRevision is in the history, or at or past one of its ends.
func (g *Generator) edgyRevision() int64 {
	if g.percent(60) {
		return g.compacted + g.rand.Int64N(max(0, g.revision-g.compacted)+1)
	}
	return pick(g, g.compacted-1, g.compacted, g.compacted+1, g.revision-1, g.revision, g.revision+1, 1, -1, math.MaxInt64)
}

func (g *Generator) rangeRequest() *pb.RangeRequest {
	r := &pb.RangeRequest{
		Limit:        rarely[int64](g, 40, 1, 2, 3, 5, 10, 11, -1, math.MaxInt64),
		Revision:     rarely(g, 30, g.edgyRevision()),
		Serializable: g.percent(20),
		KeysOnly:     g.percent(15),
		CountOnly:    g.percent(10),
	}
	r.Key, r.RangeEnd = g.span(25)
	if g.percent(40) {
		r.SortOrder = pb.RangeRequest_SortOrder(g.enum(3))
		r.SortTarget = pb.RangeRequest_SortTarget(g.enum(5))
	}
	if g.percent(20) {
		for _, filter := range []*int64{&r.MinModRevision, &r.MaxModRevision, &r.MinCreateRevision, &r.MaxCreateRevision} {
			*filter = rarely(g, 40, g.recentRevision(), g.recentRevision(), g.edgyRevision())
		}
	}
	return r
}

func (g *Generator) enum(values int32) int32 {
	if g.percent(2) {
		return undefinedEnum
	}
	return g.rand.Int32N(values)
}

func (g *Generator) putRequest() *pb.PutRequest {
	r := &pb.PutRequest{Key: g.key(), PrevKv: g.percent(40), IgnoreValue: g.percent(8), IgnoreLease: g.percent(8)}
	if !r.IgnoreValue || g.percent(15) {
		r.Value = g.value()
	}
	r.Lease = rarely(g, 25, g.leaseID())
	return r
}

func (g *Generator) deleteRequest() *pb.DeleteRangeRequest {
	r := &pb.DeleteRangeRequest{PrevKv: g.percent(50)}
	r.Key, r.RangeEnd = g.span(80)
	return r
}

func (g *Generator) compare() *pb.Compare {
	c := &pb.Compare{Result: pb.Compare_CompareResult(g.enum(4)), Target: pb.Compare_CompareTarget(g.enum(5))}
	c.Key, c.RangeEnd = g.span(75)
	operand := c.Target
	if g.percent(5) { // of the wrong kind, or missing
		operand = pb.Compare_CompareTarget(g.rand.Int32N(6))
	}
	switch operand {
	case pb.Compare_VERSION:
		c.TargetUnion = &pb.Compare_Version{Version: g.rand.Int64N(5) - 1}
	case pb.Compare_CREATE:
		c.TargetUnion = &pb.Compare_CreateRevision{CreateRevision: rarely(g, 70, g.recentRevision())}
	case pb.Compare_MOD:
		c.TargetUnion = &pb.Compare_ModRevision{ModRevision: rarely(g, 70, g.recentRevision())}
	case pb.Compare_VALUE:
		c.TargetUnion = &pb.Compare_Value{Value: g.value()}
	case pb.Compare_LEASE:
		c.TargetUnion = &pb.Compare_Lease{Lease: rarely(g, 60, g.chosenLeaseID())}
	}
	return c
}

func (g *Generator) txnRequest(depth int) *pb.TxnRequest {
	r := &pb.TxnRequest{}
	for range pick(g, 0, 1, 1, 1, 2, 3) {
		r.Compare = append(r.Compare, g.compare())
	}
	readOnly := g.percent(15)
	for _, branch := range []*[]*pb.RequestOp{&r.Success, &r.Failure} {
		for range g.rand.IntN(5 - depth) {
			*branch = append(*branch, g.op(depth, readOnly))
		}
	}
	// At and past etcd's default limit of 128, which a nested Txn shares.
	if g.percent(1) {
		for n := 124 + g.rand.IntN(6); len(r.Success) < n; {
			r.Success = append(r.Success, &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: &pb.RangeRequest{Key: []byte("a")}}})
		}
	}
	return r
}

func (g *Generator) op(depth int, readOnly bool) *pb.RequestOp {
	switch n := g.rand.IntN(200); {
	case n == 0:
		return &pb.RequestOp{}
	case n < 80 || readOnly:
		return &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: g.rangeRequest()}}
	case n < 110:
		return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: g.deleteRequest()}}
	case n < 135 && depth < 3:
		return &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: g.txnRequest(depth + 1)}}
	default:
		return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: g.putRequest()}}
	}
}

func (g *Generator) rangeStep() Step {
	return unary("Range", kvClient, pb.KVClient.Range, g.rangeRequest())
}

func (g *Generator) putStep() Step { return unary("Put", kvClient, pb.KVClient.Put, g.putRequest()) }

func (g *Generator) deleteStep() Step {
	return unary("DeleteRange", kvClient, pb.KVClient.DeleteRange, g.deleteRequest())
}

func (g *Generator) txnStep() Step {
	r := g.txnRequest(0)
	avoidKeepingDeleted(r)
	return unary("Txn", kvClient, pb.KVClient.Txn, r)
}

func (g *Generator) compactStep() Step {
	r := &pb.CompactionRequest{Revision: g.edgyRevision(), Physical: g.percent(20)}
	for g.fragile[r.Revision] {
		r.Revision--
	}
	return unary("Compact", kvClient, pb.KVClient.Compact, r)
}

// rangeStreamStep merges the chunks, whose sizes are the server's choice.
func (g *Generator) rangeStreamStep() Step {
	r := g.rangeRequest()
	if r.SortOrder == pb.RangeRequest_NONE {
		// Each chunk is a range with a limit, so a target would meet the fault
		// that avoidSortFault describes, and here no order can be asked for instead.
		r.SortTarget = pb.RangeRequest_KEY
	}
	return Step{"RangeStream", r, func(ctx context.Context, s *Side) (proto.Message, error) {
		stream, err := s.kv.RangeStream(ctx, r)
		if err != nil {
			return nil, err
		}
		whole := &pb.RangeStreamResponse{}
		for {
			chunk, err := stream.Recv()
			if errors.Is(err, io.EOF) {
				return whole, nil
			}
			if err != nil {
				return nil, err
			}
			if whole.RangeResponse.GetHeader() != nil {
				return nil, errors.New("a chunk came after the one with the header")
			}
			proto.Merge(whole, chunk)
		}
	}}
}

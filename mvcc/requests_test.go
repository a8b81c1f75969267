package mvcc

import (
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// forSeeds runs test with fresh seeds, or with the one in MVCC_SEED. The seed names the subtest.
func forSeeds(t *testing.T, n int, test func(*testing.T, *rand.Rand)) {
	for range n {
		seed := rand.Uint64()
		if fixed := os.Getenv("MVCC_SEED"); fixed != "" {
			seed = got(strconv.ParseUint(fixed, 10, 64))(t)
		}
		if !t.Run("MVCC_SEED="+strconv.FormatUint(seed, 10), func(t *testing.T) { test(t, rand.New(rand.NewPCG(seed, 0))) }) {
			return
		}
	}
}

// requests makes random requests around a model's revisions.
type requests struct {
	*rand.Rand
	model *model
}

func (g requests) oneIn(n int) bool { return g.IntN(n) == 0 }

// key is one of a few, made of the bytes that the index's encoding treats specially.
func (g requests) key() []byte {
	key := make([]byte, 1+g.IntN(2)+g.IntN(6)/5)
	for i := range key {
		key[i] = []byte{0, 1, 'a', 0xff}[g.IntN(4)]
	}
	return key
}

func (g requests) end() []byte { return [][]byte{nil, nil, {0}, g.key(), g.key()}[g.IntN(5)] }

func (g requests) value() []byte {
	return []byte(strings.Repeat(strconv.Itoa(g.IntN(4)), []int{0, 1, 1, 300}[g.IntN(4)]))
}

// revision may be just outside those that can be read.
func (g requests) revision() int64 {
	return g.model.compacted - 1 + g.Int64N(g.model.rev-g.model.compacted+3)
}

func (g requests) sometimes(n int, v int64) int64 {
	if g.oneIn(n) {
		return v
	}
	return 0
}

func (g requests) get() *pb.RangeRequest {
	return &pb.RangeRequest{
		Key: g.key(), RangeEnd: g.end(), Revision: g.sometimes(2, g.revision()), Limit: g.sometimes(2, g.Int64N(6)-1),
		SortOrder:  pb.RangeRequest_SortOrder(g.sometimes(3, g.Int64N(3))),
		SortTarget: pb.RangeRequest_SortTarget(g.sometimes(3, g.Int64N(5))),
		KeysOnly:   g.oneIn(5), CountOnly: g.oneIn(5),
		MinModRevision: g.sometimes(12, g.revision()), MaxModRevision: g.sometimes(12, g.revision()),
		MinCreateRevision: g.sometimes(12, g.revision()), MaxCreateRevision: g.sometimes(12, g.revision()),
	}
}

func (g requests) put() *pb.PutRequest {
	r := &pb.PutRequest{Key: g.key(), PrevKv: g.oneIn(2), IgnoreValue: g.oneIn(10), IgnoreLease: g.oneIn(10)}
	if !r.IgnoreValue {
		r.Value = g.value()
	}
	if !r.IgnoreLease {
		r.Lease = g.sometimes(2, g.Int64N(5)-1)
	}
	return r
}

func (g requests) deleteRange() *pb.DeleteRangeRequest {
	r := &pb.DeleteRangeRequest{Key: g.key(), PrevKv: g.oneIn(2)}
	if g.oneIn(4) {
		r.RangeEnd = g.end()
	}
	return r
}

func (g requests) compare() *pb.Compare {
	c := &pb.Compare{Key: g.key(), RangeEnd: g.end(), Result: pb.Compare_CompareResult(g.IntN(4)), Target: pb.Compare_CompareTarget(g.IntN(5))}
	switch c.Target {
	case pb.Compare_VERSION:
		c.TargetUnion = &pb.Compare_Version{Version: g.Int64N(3)}
	case pb.Compare_CREATE:
		c.TargetUnion = &pb.Compare_CreateRevision{CreateRevision: g.sometimes(2, g.revision())}
	case pb.Compare_MOD:
		c.TargetUnion = &pb.Compare_ModRevision{ModRevision: g.sometimes(2, g.revision())}
	case pb.Compare_VALUE:
		c.TargetUnion = &pb.Compare_Value{Value: g.value()}
	case pb.Compare_LEASE:
		c.TargetUnion = &pb.Compare_Lease{Lease: g.Int64N(3)}
	}
	return c
}

// txn may change one key several times, since some such requests pass etcd's checks.
func (g requests) txn(depth int, writes bool) *pb.TxnRequest {
	ops := func() (ops []*pb.RequestOp) {
		for range g.IntN(5) {
			switch kind := g.IntN(6); {
			case kind < 2 && writes:
				ops = append(ops, putOp(g.put()))
			case kind == 2 && writes:
				ops = append(ops, deleteOp(g.deleteRange()))
			case kind == 3 && depth > 0:
				ops = append(ops, &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: g.txn(depth-1, writes)}})
			default:
				ops = append(ops, getOp(g.get()))
			}
		}
		return ops
	}
	r := &pb.TxnRequest{Success: ops(), Failure: ops()}
	for range g.IntN(3) {
		r.Compare = append(r.Compare, g.compare())
	}
	return r
}

func (g requests) watch() *pb.WatchCreateRequest {
	r := &pb.WatchCreateRequest{Key: g.key(), RangeEnd: g.end(), PrevKv: g.oneIn(2), StartRevision: g.sometimes(2, max(g.revision(), 0))}
	if g.oneIn(4) {
		r.Filters = append(r.Filters, pb.WatchCreateRequest_FilterType(g.IntN(2)))
	}
	return r
}

func getOp(r *pb.RangeRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: r}}
}

func putOp(r *pb.PutRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: r}}
}

func deleteOp(r *pb.DeleteRangeRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: r}}
}

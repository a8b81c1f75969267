package integration

import (
	"fmt"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

const (
	compactedMessage = "etcdserver: mvcc: required revision has been compacted"
	futureMessage    = "etcdserver: mvcc: required revision is a future revision"
)

// TestKV holds behaviours that etcd or a re-implementation has got wrong in public.
func TestKV(t *testing.T) {
	t.Parallel()
	inTurn(t, map[string]func(*testing.T, session){
		"a conditional delete answers for the branch taken":         conditionalDelete,
		"a Txn reads its own writes":                                txnReadsItsWrites,
		"a Txn may not write a key twice":                           duplicateKeys,
		"a Txn that deletes what it then keeps does no harm":        deleteThenKeep,
		"a key deleted and put in one revision survives compaction": recreateThenCompact,
		"a missing key has no value to compare":                     missingValue,
		"reads around the compaction point":                         readsAroundCompaction,
		"pages keep their revision":                                 pagesKeepRevision,
		"a past read has the present header":                        pastReadHeader,
		"a sort target alone sorts all keys":                        sortTargetAlone,
		"a streamed range is the whole range":                       streamedRange,
	})
}

func conditionalDelete(t *testing.T, s session) {
	r := s.revision()
	put := s.txn(clientv3.OpPut("a", "1"))
	equal(t, "a put gives a put response", put.Responses[0].GetResponsePut() != nil, true)
	try := func(mod int64, succeeds bool) *pb.ResponseOp {
		resp := harness.Must(s.client.Txn(s.ctx).
			If(clientv3.Compare(clientv3.ModRevision("a"), "=", mod)).
			Then(clientv3.OpDelete("a")).Else(clientv3.OpGet("a")).Commit())(t)
		if resp.Succeeded != succeeds || len(resp.Responses) != 1 || (resp.Responses[0].GetResponseRange() == nil) != succeeds {
			t.Fatalf("comparing with revision %d gave %v", mod, resp)
		}
		return resp.Responses[0]
	}
	equal(t, "count with a stale revision", try(r, false).GetResponseRange().Count, 1)
	deleted := try(r+1, true).GetResponseDeleteRange()
	equal(t, "deleted", deleted.GetDeleted(), 1)
	equal(t, "the delete's own header", deleted.GetHeader().GetRevision(), r+2)
	equal(t, "count afterwards", try(r+1, false).GetResponseRange().Count, 0)
}

func txnReadsItsWrites(t *testing.T, s session) {
	r := s.put("a", "old") - 1
	resp := s.txn(clientv3.OpGet("a"), clientv3.OpPut("a", "new"), clientv3.OpGet("a"))
	before, after := resp.Responses[0].GetResponseRange(), resp.Responses[2].GetResponseRange()
	equal(t, "before the put", pairs(before.Kvs), "a=old")
	equal(t, "its header", before.Header.Revision, r+1)
	equal(t, "after the put", pairs(after.Kvs), "a=new")
	equal(t, "mod revision, version and header", []int64{after.Kvs[0].ModRevision, after.Kvs[0].Version, after.Header.Revision}, []int64{r + 2, 2, r + 2})

	gone := s.txn(clientv3.OpDelete("a"), clientv3.OpGet("a")).Responses[1].GetResponseRange()
	equal(t, "count and header after the delete", []int64{gone.Count, gone.Header.Revision}, []int64{0, r + 3})
}

func duplicateKeys(t *testing.T, s session) {
	type ops = []*pb.RequestOp
	put := &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: []byte("b")}}}
	del := &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: &pb.DeleteRangeRequest{Key: []byte("a"), RangeEnd: []byte("c")}}}
	nest := func(then *pb.RequestOp, otherwise ...*pb.RequestOp) *pb.RequestOp {
		return &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: &pb.TxnRequest{Success: ops{then}, Failure: otherwise}}}
	}
	r := s.revision()
	for _, branch := range []ops{{put, put}, {put, del}, {put, nest(put)}, {nest(put), nest(put)}, {nest(put), del}, {nest(del), nest(put)}} {
		harness.WantStatus(t, errorOf(s.kv.Txn(s.ctx, &pb.TxnRequest{Success: branch})), codes.InvalidArgument, "etcdserver: duplicate key given in txn request")
	}
	equal(t, "the revision after refusals", s.revision(), r)
	harness.Must(s.kv.Txn(s.ctx, &pb.TxnRequest{Success: ops{nest(put, put)}}))(t)
	equal(t, "the same put in both branches", s.read("b"), "b=")
}

// deleteThenKeep has no answer to match, since etcd does not survive it. Either
// a refusal or a success will do, if it is whole.
func deleteThenKeep(t *testing.T, s session) {
	harness.QuorateOnly(t, "it panics")
	for _, keep := range []clientv3.OpOption{clientv3.WithIgnoreValue(), clientv3.WithIgnoreLease()} {
		s.txn(clientv3.OpPut("a", "1"), clientv3.OpPut("b", "1"))
		_, err := s.client.Txn(s.ctx).Then(clientv3.OpDelete("a", clientv3.WithFromKey()), clientv3.OpPut("b", "", keep)).Commit()
		left := s.read("a", clientv3.WithFromKey())
		if err != nil && left != "a=1 b=1" || err == nil && !strings.HasPrefix(left, "b=") {
			t.Errorf("the Txn gave %v and left %q", err, left)
		}
	}
}

func recreateThenCompact(t *testing.T, s session) {
	harness.QuorateOnly(t, "it drops the value, and ends when the key is read")
	s.put("b", "old")
	revision := s.txn(clientv3.OpDelete("a", clientv3.WithFromKey()), clientv3.OpPut("b", "new")).Header.Revision
	harness.Must(s.client.Compact(s.ctx, revision, clientv3.WithCompactPhysical()))(t)
	equal(t, "the key", s.read("b"), "b=new")
	s.put("b", "newer")
	equal(t, "the key at the compaction point", s.read("b", clientv3.WithRev(revision)), "b=new")
}

func missingValue(t *testing.T, s session) {
	holds := func(key, relation, value string) bool {
		return harness.Must(s.client.Txn(s.ctx).If(clientv3.Compare(clientv3.Value(key), relation, value)).Commit())(t).Succeeded
	}
	for _, relation := range []string{"=", "!=", "<", ">"} {
		for _, value := range []string{"", "x"} {
			equal(t, fmt.Sprintf("missing %s %q", relation, value), holds("missing", relation, value), false)
		}
	}
	s.put("empty", "")
	equal(t, `empty = ""`, holds("empty", "=", ""), true)
	equal(t, `empty != "x"`, holds("empty", "!=", "x"), true)
}

func readsAroundCompaction(t *testing.T, s session) {
	r := s.put("a", "first") - 1
	s.put("a", "second")
	harness.Must(s.client.Compact(s.ctx, r+2))(t)
	for _, end := range []string{"", "z"} {
		readAt := func(revision int64) (*pb.RangeResponse, error) {
			return s.kv.Range(s.ctx, &pb.RangeRequest{Key: []byte("a"), RangeEnd: []byte(end), Revision: revision})
		}
		harness.WantStatus(t, errorOf(readAt(r+1)), codes.OutOfRange, compactedMessage)
		equal(t, "at the compaction point", pairs(harness.Must(readAt(r+2))(t).Kvs), "a=second")
		harness.WantStatus(t, errorOf(readAt(r+3)), codes.OutOfRange, futureMessage)
	}
}

func pagesKeepRevision(t *testing.T, s session) {
	var revision int64
	for _, key := range strings.Fields("a b c d e f") {
		revision = s.put(key, "1")
	}
	var pages []string
	from := "a"
	for _, victim := range []string{"c", "f", "a"} {
		page := s.get(from, clientv3.WithRange("z"), clientv3.WithLimit(2), clientv3.WithRev(revision))
		pages = append(pages, fmt.Sprintln(pairs(page.Kvs), page.Count, page.More))
		from = string(page.Kvs[len(page.Kvs)-1].Key) + "\x00"
		s.txn(clientv3.OpDelete(victim), clientv3.OpPut("e", "2"), clientv3.OpPut("d"+victim, "2"))
	}
	equal(t, "pages with count and more", pages, []string{"a=1 b=1 6 true\n", "c=1 d=1 4 true\n", "e=1 f=1 2 false\n"})
}

func pastReadHeader(t *testing.T, s session) {
	r := s.put("a", "1") - 1
	s.put("a", "2")
	s.put("a", "3")
	past := s.get("a", clientv3.WithRev(r+1))
	equal(t, "the past value", pairs(past.Kvs), "a=1")
	equal(t, "its header", past.Header.Revision, r+3)
	equal(t, "revision -1", s.read("a", clientv3.WithRev(-1)), "a=3")
}

func sortTargetAlone(t *testing.T, s session) {
	harness.QuorateOnly(t, "it sorts only the first limit+1 keys")
	for _, key := range strings.Fields("e d c b a") {
		s.put(key, "")
	}
	resp := harness.Must(s.kv.Range(s.ctx, &pb.RangeRequest{Key: []byte("a"), RangeEnd: []byte("z"), Limit: 2, SortTarget: pb.RangeRequest_MOD}))(t)
	equal(t, "the two oldest", pairs(resp.Kvs), "e= d=")
}

// streamedRange reads more than fits in one chunk.
func streamedRange(t *testing.T, s session) {
	const keys = 60
	for i := range keys {
		s.put(fmt.Sprintf("k%02d", i), strings.Repeat(fmt.Sprint(i%10), 100_000))
	}
	for _, limit := range []int64{0, keys - 1} {
		options := []clientv3.OpOption{clientv3.WithPrefix(), clientv3.WithLimit(limit)}
		want := s.get("k", options...)
		got := harness.Must(clientv3.GetStreamToGetResponse(harness.Must(s.client.GetStream(s.ctx, "k", options...))(t)))(t)
		if pairs(got.Kvs) != pairs(want.Kvs) || got.Count != keys || got.More != want.More || got.Header.Revision != want.Header.Revision {
			t.Errorf("with limit %d the stream has %d keys, count %d, more %v and header %v", limit, len(got.Kvs), got.Count, got.More, got.Header)
		}
	}
}

func TestCompactingALastDeleteSurvivesACrash(t *testing.T) {
	t.Parallel()
	for name, options := range map[string][]clientv3.CompactOption{"during": nil, "after": {clientv3.WithCompactPhysical()}} {
		t.Run(name, func(t *testing.T) {
			c := harness.Start(t, 1)
			s := at(t, c.Members[0])
			for batch := range 20 {
				var puts []clientv3.Op
				for i := range 100 {
					puts = append(puts, clientv3.OpPut(fmt.Sprintf("k%d.%d", batch, i), "v"))
				}
				s.txn(puts...)
			}
			deleted := harness.Must(s.client.Delete(s.ctx, "k", clientv3.WithPrefix()))(t)
			equal(t, "deleted", deleted.Deleted, 2000)
			n := deleted.Header.Revision
			harness.Must(s.client.Compact(s.ctx, n, options...))(t)
			c.Restart(c.Members...)

			equal(t, "the revision", s.revision(), n)
			harness.WantStatus(t, errorOf(s.kv.Range(s.ctx, &pb.RangeRequest{Key: []byte("k0.0"), Revision: n - 1})), codes.OutOfRange, compactedMessage)
			equal(t, "the next write", s.put("next", ""), n+1)
		})
	}
}

func TestRequestsPastTheLimitsAreRefused(t *testing.T) {
	t.Parallel()
	for name, limits := range map[string]struct {
		flags      []string
		bytes, ops int
	}{
		"default": {nil, 1536 << 10, 128},
		"lowered": {[]string{"--max-request-bytes=10000", "--max-txn-ops=4"}, 10_000, 4},
		"raised":  {[]string{"--max-request-bytes=6000000", "--max-txn-ops=1000"}, 6_000_000, 1000},
	} {
		t.Run(name, func(t *testing.T) {
			s := at(t, harness.Start(t, 3, harness.Steady, harness.Flags(limits.flags...)).Follower())
			put := func(size int) error {
				return errorOf(s.kv.Put(s.ctx, &pb.PutRequest{Key: []byte("big"), Value: make([]byte, size)}))
			}
			txn := func(ops int) error {
				r := &pb.TxnRequest{}
				for i := range ops {
					r.Success = append(r.Success, &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: fmt.Append(nil, i)}}})
				}
				return errorOf(s.kv.Txn(s.ctx, r))
			}

			harness.WantStatus(t, put(limits.bytes), codes.InvalidArgument, "etcdserver: request is too large")
			// Half a MiB further, gRPC does not even read the request.
			equal(t, "far past the limit", status.Code(put(limits.bytes+512<<10)), codes.ResourceExhausted)
			harness.WantStatus(t, txn(limits.ops+1), codes.InvalidArgument, "etcdserver: too many operations in txn request")
			equal(t, "the revision after refusals", s.revision(), 1)

			harness.Check(t, put(limits.bytes-100))
			harness.Check(t, txn(limits.ops))
			equal(t, "the large value's size", len(s.get("big").Kvs[0].Value), limits.bytes-100)
		})
	}
}

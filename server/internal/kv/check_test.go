package kv

import (
	"errors"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"
)

type ops = []*pb.RequestOp

func putOp(r *pb.PutRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: r}}
}

func put(key string) *pb.RequestOp { return putOp(&pb.PutRequest{Key: []byte(key)}) }
func get(key string) *pb.RequestOp { return rangeOp(&pb.RangeRequest{Key: []byte(key)}) }

func del(key, end string) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: &pb.DeleteRangeRequest{Key: []byte(key), RangeEnd: []byte(end)}}}
}

func nest(success, failure ops) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: &pb.TxnRequest{Success: success, Failure: failure}}}
}

func TestTransactionsAreCheckedAsInEtcd(t *testing.T) {
	a := []byte("a")
	for name, c := range map[string]struct {
		branch ops
		want   error
	}{
		"nothing":                     {nil, nil},
		"two puts":                    {ops{put("a"), put("a")}, rpctypes.ErrGRPCDuplicateKey},
		"put in a deleted range":      {ops{put("b"), del("a", "c")}, rpctypes.ErrGRPCDuplicateKey},
		"put at the range's end":      {ops{put("c"), del("a", "c")}, nil},
		"put and endless deletion":    {ops{put("b"), del("a", "\x00")}, nil},
		"two deletions":               {ops{del("a", ""), del("a", "")}, nil},
		"put and nested put":          {ops{put("a"), nest(nil, ops{put("a")})}, rpctypes.ErrGRPCDuplicateKey},
		"two nested puts":             {ops{nest(ops{put("a")}, nil), nest(nil, ops{put("a")})}, rpctypes.ErrGRPCDuplicateKey},
		"two puts in one nest":        {ops{nest(ops{put("a"), put("a")}, nil)}, rpctypes.ErrGRPCDuplicateKey},
		"nested put and deletion":     {ops{nest(ops{put("a")}, nil), del("a", "")}, rpctypes.ErrGRPCDuplicateKey},
		"nested deletion, nested put": {ops{nest(ops{del("a", "")}, nil), nest(ops{put("a")}, nil)}, rpctypes.ErrGRPCDuplicateKey},
		"nested put, nested deletion": {ops{nest(ops{put("a")}, nil), nest(ops{del("a", "")}, nil)}, nil},
		"one put in both branches":    {ops{nest(ops{put("a")}, ops{put("a")})}, nil},
		"too many":                    {ops{get("a"), get("a"), get("a"), get("a"), get("a")}, rpctypes.ErrGRPCTooManyOps},
		"too many with the nested":    {ops{get("a"), nest(ops{get("a"), get("a"), get("a")}, nil)}, rpctypes.ErrGRPCTooManyOps},
		"empty key before duplicate":  {ops{put("a"), put("a"), del("", "")}, rpctypes.ErrGRPCEmptyKey},
		"empty operation":             {ops{{}}, rpctypes.ErrGRPCKeyNotFound},
		"ignored value":               {ops{putOp(&pb.PutRequest{Key: a, Value: a, IgnoreValue: true})}, rpctypes.ErrGRPCValueProvided},
		"ignored lease":               {ops{putOp(&pb.PutRequest{Key: a, Lease: 1, IgnoreLease: true})}, rpctypes.ErrGRPCLeaseProvided},
		"unknown order":               {ops{rangeOp(&pb.RangeRequest{Key: a, SortOrder: 3})}, rpctypes.ErrGRPCInvalidSortOption},
		"unknown target":              {ops{rangeOp(&pb.RangeRequest{Key: a, SortTarget: -1})}, rpctypes.ErrGRPCInvalidSortOption},
	} {
		for _, r := range []*pb.TxnRequest{{Success: c.branch}, {Failure: c.branch}} {
			if got := checkTxn(r, 4); !errors.Is(got, c.want) {
				t.Errorf("%s: got %v, want %v", name, got, c.want)
			}
		}
	}
}

func TestNestingIsLimitedUnderAnyBudget(t *testing.T) {
	op := nest(nil, nil)
	for range maxTxnDepth - 1 {
		op = nest(ops{op}, nil)
	}
	if err := checkTxn(op.GetRequestTxn(), 1<<30); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	if err := checkTxn(&pb.TxnRequest{Success: ops{op}}, 1<<30); !errors.Is(err, rpctypes.ErrGRPCTooManyOps) {
		t.Errorf("past the limit: %v", err)
	}
}

func TestMergedDeletionsCoverWhatTheirPartsCover(t *testing.T) {
	key := rapid.StringMatching(`[a-f]{1,2}`)
	rapid.Check(t, func(t *rapid.T) {
		written, want := key.Draw(t, "put"), false
		branch := ops{put(written)}
		for range rapid.IntRange(1, 8).Draw(t, "deletions") {
			start, end := key.Draw(t, "start"), key.Draw(t, "end")
			branch = append(branch, del(start, end))
			want = want || start <= written && written < end
		}
		if overlaps(branch) != want {
			t.Fatalf("want %v", want)
		}
	})
}

func TestDecodersAgreeWithProtobuf(t *testing.T) {
	full := &pb.PutRequest{Key: []byte("k"), Value: []byte("v"), Lease: -7, PrevKv: true, IgnoreValue: true, IgnoreLease: true}
	want := &pb.TxnRequest{
		Compare: []*pb.Compare{{Key: []byte("k"), TargetUnion: &pb.Compare_ModRevision{}}},
		Success: ops{putOp(full), get("a"), putOp(&pb.PutRequest{Key: []byte("k"), IgnoreValue: true})},
		Failure: ops{del("a", "b"), nest(ops{put("a")}, nil), putOp(&pb.PutRequest{Key: []byte("k"), PrevKv: true})},
	}
	if p, x := full.ProtoReflect().Descriptor().Fields().Len(), want.ProtoReflect().Descriptor().Fields().Len(); p != 6 || x != 3 {
		t.Fatalf("etcd's messages have %d and %d fields: teach the decoders the new ones", p, x)
	}
	data, err := proto.Marshal(want)
	if err != nil {
		t.Fatal(err)
	}
	for n := range len(data) + 1 {
		ours, theirs := &pb.TxnRequest{}, &pb.TxnRequest{}
		ourErr, theirErr := decodeTxn(data[:n], ours), proto.Unmarshal(data[:n], theirs)
		if (ourErr == nil) != (theirErr == nil) || ourErr == nil && !proto.Equal(ours, theirs) {
			t.Errorf("%d bytes: got %v, %v; want %v, %v", n, ours, ourErr, theirs, theirErr)
		}
	}
}

func TestDecodingAPutCopiesNothing(t *testing.T) {
	data, err := proto.Marshal(&pb.PutRequest{Key: []byte("k"), Value: make([]byte, 1024)})
	var r pb.PutRequest
	if n := testing.AllocsPerRun(10, func() { err = decodePut(data, &r) }); n != 0 || err != nil || len(r.Value) != 1024 {
		t.Errorf("%v allocations, %v", n, err)
	}
}

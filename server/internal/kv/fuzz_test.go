package kv

import (
	"context"
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func addTransactions(f *testing.F) {
	a, all := []byte("a"), []byte{0}
	for _, r := range []*pb.TxnRequest{
		{Success: ops{putOp(&pb.PutRequest{Key: a, Value: a, Lease: 1, PrevKv: true}), put("b"), put("c")}},
		{Success: ops{del("a", "\x00"), putOp(&pb.PutRequest{Key: a, IgnoreValue: true, IgnoreLease: true})}},
		{Success: ops{deleteOp(&pb.DeleteRangeRequest{Key: a, RangeEnd: all, PrevKv: true})}},
		{
			Compare: []*pb.Compare{{Key: a, RangeEnd: all, Target: pb.Compare_VALUE, TargetUnion: &pb.Compare_Value{Value: a}}},
			Failure: ops{nest(ops{put("d")}, ops{get("a")}), rangeOp(&pb.RangeRequest{Key: all, RangeEnd: all, Limit: 2, Revision: 3, SortTarget: 4, MinModRevision: 1})},
		},
	} {
		f.Add(must(proto.Marshal(r)))
	}
}

// received decodes a request as the server does.
func received(data []byte) (*pb.TxnRequest, bool) {
	r := &pb.TxnRequest{}
	return r, proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, r) == nil
}

// FuzzDecode gives the decoders anything, and compares them with protobuf on what the log can hold.
func FuzzDecode(f *testing.F) {
	addTransactions(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = decodePut(data, &pb.PutRequest{}), decodeTxn(data, &pb.TxnRequest{})
		if want, ok := received(data); ok {
			got := &pb.TxnRequest{}
			if err := decodeTxn(must(proto.Marshal(want)), got); err != nil || !proto.Equal(got, want) {
				t.Errorf("got %v, %v; want %v", got, err, want)
			}
		}
	})
}

// member applies writes as a member does, with a client waiting or without.
type member struct {
	store   *mvcc.Store
	applier *Applier
	awaited bool
}

func newMember(t testing.TB, awaited bool, room mvcc.Room) member {
	m := member{must(mvcc.Open("store", mvcc.Options{FS: vfs.NewMem(), CacheBytes: 1 << 20})), NewApplier(func(id mvcc.LeaseID) bool { return id == 1 }), awaited}
	m.applier.Room = room
	t.Cleanup(func() { m.store.Close() })
	return m
}

// apply begins with the same three keys and no older history, and returns the result and all keys after it.
func (m member) apply(r *pb.TxnRequest) (machine.Result, *pb.RangeResponse) {
	all, batch := []byte{0}, m.store.Begin()
	must(batch.DeleteRange(&pb.DeleteRangeRequest{Key: all, RangeEnd: all}, mvcc.Apply{}))
	must(batch.Txn(&pb.TxnRequest{Success: ops{put("a"), put("b"), put("c")}}, mvcc.Apply{}))
	result := must(m.applier.Handlers()[commandpb.Kind_KIND_TXN](&machine.Command{Body: must(proto.Marshal(r)), Batch: batch, Awaited: m.awaited}))
	must(0, batch.Commit(mvcc.Checkpoint{}))
	return result, must(m.store.Range(context.Background(), &pb.RangeRequest{Key: all, RangeEnd: all}))
}

// FuzzRequests takes what passes the checks through the applier. That must not stop the member,
// and must leave the same keys whether or not a client waits and its response has room.
func FuzzRequests(f *testing.F) {
	addTransactions(f)
	roomy, cramped, quiet := newMember(f, true, nil), newMember(f, true, mvcc.FixedRoom(300)), newMember(f, false, nil)
	f.Fuzz(func(t *testing.T, data []byte) {
		r, ok := received(data)
		if !ok || checkTxn(r, 128) != nil {
			return
		}
		must(roomy.store.Weigh(t.Context(), txnOp(r), 1<<20))
		if readOnly, _ := classify(r); readOnly {
			if _, err := roomy.store.ReadTxn(t.Context(), r); errors.Is(err, mvcc.ErrStorage) {
				t.Fatal(err)
			}
		}
		want, wantKeys := roomy.apply(r)
		for _, m := range []member{cramped, quiet} {
			got, keys := m.apply(r)
			if m.awaited && errors.Is(got.Err, mvcc.ErrResponseDropped) {
				got.Err = nil
			}
			if !errors.Is(got.Err, want.Err) || !proto.Equal(keys, wantKeys) {
				t.Errorf("%v\ngave %v, %v\nwant %v, %v", r, got.Err, keys, want.Err, wantKeys)
			}
		}
	})
}

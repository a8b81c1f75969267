package mvcc

import (
	"fmt"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"
)

func filled(t *testing.T, keys, valueBytes int) *Store {
	s := openInMemory(t)
	for i := range keys {
		put(t, s, fmt.Sprint("k", i), strings.Repeat("v", valueBytes+i))
	}
	return s
}

func TestAReadFitsExactlyTheRoomThatItWeighs(t *testing.T) {
	s := filled(t, 20, 1000)
	for _, change := range []func(*pb.RangeRequest){
		func(*pb.RangeRequest) {},
		func(r *pb.RangeRequest) { r.Limit = 3 },
		func(r *pb.RangeRequest) { r.KeysOnly, r.Revision = true, 9 },
		func(r *pb.RangeRequest) { r.SortTarget, r.Limit = pb.RangeRequest_VALUE, 2 },
		func(r *pb.RangeRequest) { r.SortOrder, r.Limit, r.MinModRevision = pb.RangeRequest_DESCEND, 2, 5 },
	} {
		r := everything()
		change(r)
		read := &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: r}}
		twice := &pb.TxnRequest{Success: []*pb.RequestOp{read, read}, Failure: []*pb.RequestOp{read}}
		weight := got(s.Weigh(t.Context(), &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: twice}}, 1<<30))(t)

		encoded := int64(proto.Size(got(s.ReadTxnWithin(t.Context(), twice, FixedRoom(weight)))(t)))
		if weight < 2*encoded || weight > 2*encoded+100_000 {
			t.Errorf("%v: %d bytes weigh %d", r, encoded, weight)
		}
		_, err := s.ReadTxnWithin(t.Context(), twice, FixedRoom(weight-1))
		sameError(t, r, err, ErrNoRoom)
	}
}

func TestAWriteWithoutRoomIsAppliedAllTheSame(t *testing.T) {
	s := filled(t, 20, 1000)
	commit(t, s, func(b *Batch) {
		_, err := b.DeleteRange(&pb.DeleteRangeRequest{Key: []byte("k"), RangeEnd: []byte("l"), PrevKv: true}, Apply{Room: FixedRoom(5000)})
		sameError(t, "the deletion", err, ErrResponseDropped)
	})
	equal(t, "the keys", s.Stats().Keys, 0)
}

func TestALargeRevisionWaitsForRoomAndThenComesWhole(t *testing.T) {
	const keys = 12
	s := filled(t, keys, 1<<20)
	stream := s.NewWatchStream()
	defer stream.Close()
	deleteRange(t, s, "k", "l")
	put(t, s, "k", "after")
	must(t, stream.Add(t.Context(), &pb.WatchCreateRequest{Key: []byte("k"), RangeEnd: []byte("l"), PrevKv: true, StartRevision: keys + 2}))

	var events []int
	for room := FixedRoom(0); len(events) < 3; {
		responses, wanted, err := stream.NextWithin(t.Context(), room)
		must(t, err)
		if wanted > 0 {
			equal(t, "room is wanted once, for all previous values", room == 0 && wanted > keys<<20, true)
			room, events = FixedRoom(wanted), append(events, -1)
		}
		for _, r := range responses {
			if len(r.Events) > 0 {
				events = append(events, len(r.Events))
			}
		}
	}
	equal(t, "the wait, and the events of each response", fmt.Sprint(events), "[-1 12 1]")
}

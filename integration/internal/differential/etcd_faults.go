package differential

import (
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
)

// avoidSortFault gets the right answer from etcd, which with a sort target, a
// limit and no sort order sorts only the first limit+1 keys. The right answer is
// the one that it gives for the ascending order.
func avoidSortFault(r *pb.RangeRequest) {
	if r.SortTarget != pb.RangeRequest_KEY && r.SortOrder == pb.RangeRequest_NONE && r.Limit > 0 {
		r.SortOrder = pb.RangeRequest_ASCEND
	}
}

// mayRecreateKey reports whether a Txn has an open-ended delete. etcd's check for
// duplicate keys overlooks those, so a key can be deleted and put in one revision.
// Two things then end etcd's process, and the generator leaves them out:
//
//   - a put that keeps the deleted key's value or lease;
//   - a compaction at that very revision, and a read of the key.
func mayRecreateKey(r *pb.TxnRequest) (found bool) {
	walk(r, func(m proto.Message) {
		if del, ok := m.(*pb.DeleteRangeRequest); ok && string(del.RangeEnd) == "\x00" {
			found = true
		}
	})
	return found
}

func avoidKeepingDeleted(r *pb.TxnRequest) {
	if !mayRecreateKey(r) {
		return
	}
	walk(r, func(m proto.Message) {
		if put, ok := m.(*pb.PutRequest); ok {
			put.IgnoreValue, put.IgnoreLease = false, false
		}
	})
}

// ignoreStalePrevKV is for a key that is put and then deleted in one revision. etcd takes the
// deletion's prev_kv from the revision before, so it is not the value that was deleted.
func (s *Side) ignoreStalePrevKV(e *mvccpb.Event) {
	if e.Type == mvccpb.Event_DELETE && s.fragile[e.Kv.ModRevision] {
		e.PrevKv = nil
	}
}

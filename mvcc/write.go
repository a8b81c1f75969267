package mvcc

import (
	"cmp"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
)

// Apply says how a request is run.
type Apply struct {
	// Quiet says that nobody awaits the response, which is then nil. Effects and errors are the same.
	Quiet bool
	// LeaseExists tells whether a put may name a lease. If it is nil, all leases exist.
	LeaseExists func(LeaseID) bool
	// Room bounds the ranges and deleted keys in the response. Past it the effects are the same,
	// and the error is ErrResponseDropped.
	Room Room
}

func header(rev Revision) *pb.ResponseHeader { return &pb.ResponseHeader{Revision: int64(rev)} }

// Put runs a put.
func (b *Batch) Put(r *pb.PutRequest, a Apply) (*pb.PutResponse, error) {
	if err := b.startRequest(); err != nil {
		return nil, err
	}
	if err := b.checkPut(r, a); err != nil {
		return nil, err
	}
	resp, err := b.runPut(r, a)
	return resp, b.note(err)
}

func (b *Batch) checkPut(r *pb.PutRequest, a Apply) error {
	if r.Lease != 0 && a.LeaseExists != nil && !a.LeaseExists(LeaseID(r.Lease)) {
		return ErrLeaseNotFound
	}
	if (r.IgnoreValue || r.IgnoreLease) && !b.keys.find(r.Key).exists() {
		return ErrKeyNotFound
	}
	return nil
}

func (b *Batch) runPut(r *pb.PutRequest, a Apply) (*pb.PutResponse, error) {
	value, lease := r.Value, LeaseID(r.Lease)
	var prevKV *mvccpb.KeyValue
	old := b.keys.find(r.Key)
	if old.exists() && r.IgnoreLease {
		lease = old.lease
	}
	if old.exists() && (r.IgnoreValue || (r.PrevKv && !a.Quiet)) {
		prev, err := b.withValue(old)
		if err != nil {
			return nil, err
		}
		if r.IgnoreValue {
			value = prev.Value
		}
		if r.PrevKv {
			prevKV = prev
		}
	}
	b.put(old.version, r.Key, value, lease)
	b.store.counters.countPut(r.Key, value)
	if a.Quiet {
		return nil, nil
	}
	return &pb.PutResponse{Header: header(b.revision), PrevKv: prevKV}, nil
}

// DeleteRange runs a deletion. If there is nothing to delete, it takes no revision.
func (b *Batch) DeleteRange(r *pb.DeleteRangeRequest, a Apply) (*pb.DeleteRangeResponse, error) {
	if err := b.startRequest(); err != nil {
		return nil, err
	}
	t := txn{reader: b.reader(), apply: a}
	t.room = a.Room
	resp, err := t.deleteRange(r)
	return resp, cmp.Or(b.note(err), t.dropped)
}

func (b *Batch) runDelete(r *pb.DeleteRangeRequest, a Apply) (*pb.DeleteRangeResponse, error) {
	keys, doomed := span{r.Key, r.RangeEnd}, b.keys
	if !keys.single() {
		doomed = b.keys.frozen()
	}
	var deleted int64
	var prevKVs []*mvccpb.KeyValue
	err := doomed.walk(keys, func(it item) error {
		b.delete(it)
		if deleted++; !r.PrevKv || a.Quiet {
			return nil
		}
		prev, err := b.withValue(it)
		prevKVs = append(prevKVs, prev)
		return err
	})
	if err != nil {
		return nil, err
	}
	b.store.counters.deletes.Add(1)
	if a.Quiet {
		return nil, nil
	}
	return &pb.DeleteRangeResponse{Header: header(b.revision), Deleted: deleted, PrevKvs: prevKVs}, nil
}

func (b *Batch) withValue(it item) (*mvccpb.KeyValue, error) {
	r := b.reader()
	value, err := r.value(it.key, it.place(it.key))
	return it.keyValue(it.key, value), err
}

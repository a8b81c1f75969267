package mvcc

import (
	"bytes"
	"maps"
	"slices"
	"sort"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
)

// model is the store at its simplest: a list of all events, replayed for every question.
// A copy of the struct is a snapshot.
type model struct {
	events         []*mvccpb.Event
	rev, compacted int64
	rows           map[string]string // of one side table; replaced, never changed
	checkpoint     Checkpoint
	begun          int64 // the revision before the running request
}

func newModel() model { return model{rev: 1, compacted: -1} }

func leaseExists(id LeaseID) bool { return id != 3 }

func inRange(key, from, end []byte) bool {
	if len(end) == 0 {
		return string(key) == string(from)
	}
	return string(key) >= string(from) && (string(end) == "\x00" || string(key) < string(end))
}

func (m *model) live(key, end []byte, rev int64) (kvs []*mvccpb.KeyValue) {
	all := map[string]*mvccpb.KeyValue{}
	for _, e := range m.events {
		if e.Kv.ModRevision <= rev && inRange(e.Kv.Key, key, end) {
			if all[string(e.Kv.Key)] = e.Kv; e.Type == mvccpb.Event_DELETE {
				delete(all, string(e.Kv.Key))
			}
		}
	}
	for _, k := range slices.Sorted(maps.Keys(all)) {
		kvs = append(kvs, all[k])
	}
	return kvs
}

// history returns the events that the compaction point retains, and the logical size.
func (m *model) history() (retained []*mvccpb.Event, size int64) {
	base := m.live(nil, []byte{0}, m.compacted)
	for _, e := range m.events {
		counts := e.Kv.ModRevision > m.compacted || slices.Contains(base, e.Kv)
		if counts {
			size += int64(len(e.Kv.Key)+len(e.Kv.Value)) + changeOverhead
		}
		if counts || e.Kv.ModRevision == m.compacted {
			retained = append(retained, e)
		}
	}
	return retained, size
}

func (m *model) header() *pb.ResponseHeader { return &pb.ResponseHeader{Revision: m.rev} }

func (m *model) check(rev int64) error {
	if rev > m.rev {
		return ErrFutureRevision
	}
	if rev < m.compacted {
		return ErrCompacted
	}
	return nil
}

func (m *model) get(r *pb.RangeRequest) (*pb.RangeResponse, error) {
	rev := r.Revision
	if rev <= 0 {
		rev = m.rev
	}
	if err := m.check(rev); err != nil {
		return nil, err
	}
	kvs := m.live(r.Key, r.RangeEnd, rev)
	resp := &pb.RangeResponse{Header: m.header(), Count: int64(len(kvs))}
	if r.CountOnly {
		return resp, nil
	}
	kvs = slices.DeleteFunc(kvs, func(kv *mvccpb.KeyValue) bool {
		return kv.ModRevision < r.MinModRevision || (r.MaxModRevision != 0 && kv.ModRevision > r.MaxModRevision) ||
			kv.CreateRevision < r.MinCreateRevision || (r.MaxCreateRevision != 0 && kv.CreateRevision > r.MaxCreateRevision)
	})
	sort.Slice(kvs, func(i, j int) bool {
		a, b := kvs[i], kvs[j]
		if r.SortOrder == pb.RangeRequest_DESCEND {
			a, b = b, a
		}
		return []bool{
			string(a.Key) < string(b.Key), a.Version < b.Version, a.CreateRevision < b.CreateRevision,
			a.ModRevision < b.ModRevision, string(a.Value) < string(b.Value),
		}[r.SortTarget]
	})
	if r.Limit > 0 && len(kvs) > int(r.Limit) {
		kvs, resp.More = kvs[:r.Limit], true
	}
	for _, kv := range kvs {
		if r.KeysOnly {
			kv = proto.CloneOf(kv)
			if kv.Value = nil; r.SortTarget != pb.RangeRequest_VALUE {
				kv.Lease = 0
			}
		}
		resp.Kvs = append(resp.Kvs, kv)
	}
	return resp, nil
}

func (m *model) emit(e *mvccpb.Event) {
	m.rev = m.begun + 1
	e.Kv.ModRevision = m.rev
	m.events = append(slices.Clip(m.events), e)
}

func (m *model) checkPut(r *pb.PutRequest) error {
	if !leaseExists(LeaseID(r.Lease)) {
		return ErrLeaseNotFound
	}
	if (r.IgnoreLease || r.IgnoreValue) && len(m.live(r.Key, nil, m.rev)) == 0 {
		return ErrKeyNotFound
	}
	return nil
}

func (m *model) put(r *pb.PutRequest) *pb.PutResponse {
	kv := &mvccpb.KeyValue{Key: r.Key, Value: r.Value, Lease: r.Lease, Version: 1, CreateRevision: m.begun + 1}
	e, resp := &mvccpb.Event{Kv: kv}, &pb.PutResponse{}
	for _, prev := range m.live(r.Key, nil, m.rev) {
		e.PrevKv, kv.Version, kv.CreateRevision = prev, prev.Version+1, prev.CreateRevision
		if r.IgnoreValue {
			kv.Value = prev.Value
		}
		if r.IgnoreLease {
			kv.Lease = prev.Lease
		}
		if r.PrevKv {
			resp.PrevKv = prev
		}
	}
	m.emit(e)
	resp.Header = m.header()
	return resp
}

func (m *model) remove(kvs []*mvccpb.KeyValue) {
	for _, kv := range kvs {
		m.emit(&mvccpb.Event{Type: mvccpb.Event_DELETE, Kv: &mvccpb.KeyValue{Key: kv.Key}, PrevKv: kv})
	}
}

func (m *model) deleteRange(r *pb.DeleteRangeRequest) *pb.DeleteRangeResponse {
	kvs := m.live(r.Key, r.RangeEnd, m.rev)
	m.remove(kvs)
	resp := &pb.DeleteRangeResponse{Header: m.header(), Deleted: int64(len(kvs))}
	if r.PrevKv {
		resp.PrevKvs = kvs
	}
	return resp
}

func (m *model) leased(id LeaseID) []*mvccpb.KeyValue {
	return slices.DeleteFunc(m.live(nil, []byte{0}, m.rev), func(kv *mvccpb.KeyValue) bool { return kv.Lease != int64(id) })
}

func (m *model) holds(c *pb.Compare) bool {
	kvs := m.live(c.Key, c.RangeEnd, m.rev)
	if len(kvs) == 0 {
		if c.Target == pb.Compare_VALUE {
			return false
		}
		kvs = append(kvs, &mvccpb.KeyValue{})
	}
	return !slices.ContainsFunc(kvs, func(kv *mvccpb.KeyValue) bool {
		d := []int64{
			kv.Version - c.GetVersion(), kv.CreateRevision - c.GetCreateRevision(), kv.ModRevision - c.GetModRevision(),
			int64(bytes.Compare(kv.Value, c.GetValue())), kv.Lease - c.GetLease(),
		}[c.Target]
		return ![]bool{d == 0, d > 0, d < 0, d != 0}[c.Result]
	})
}

// txn runs r on m, and takes every decision on before. After an error m is to be dropped.
func (m *model) txn(r *pb.TxnRequest, before *model) (*pb.TxnResponse, error) {
	resp := &pb.TxnResponse{Header: &pb.ResponseHeader{}}
	resp.Succeeded = !slices.ContainsFunc(r.Compare, func(c *pb.Compare) bool { return !before.holds(c) })
	for _, op := range map[bool][]*pb.RequestOp{true: r.Success, false: r.Failure}[resp.Succeeded] {
		out := &pb.ResponseOp{}
		switch op := op.Request.(type) {
		case *pb.RequestOp_RequestRange:
			if err := before.check(op.RequestRange.Revision); err != nil && op.RequestRange.Revision != 0 {
				return nil, err
			}
			inner, _ := m.get(op.RequestRange)
			out.Response = &pb.ResponseOp_ResponseRange{ResponseRange: inner}
		case *pb.RequestOp_RequestPut:
			if err := before.checkPut(op.RequestPut); err != nil {
				return nil, err
			}
			out.Response = &pb.ResponseOp_ResponsePut{ResponsePut: m.put(op.RequestPut)}
		case *pb.RequestOp_RequestDeleteRange:
			out.Response = &pb.ResponseOp_ResponseDeleteRange{ResponseDeleteRange: m.deleteRange(op.RequestDeleteRange)}
		case *pb.RequestOp_RequestTxn:
			inner, err := m.txn(op.RequestTxn, before)
			if err != nil {
				return nil, err
			}
			out.Response = &pb.ResponseOp_ResponseTxn{ResponseTxn: inner}
		}
		resp.Responses = append(resp.Responses, out)
	}
	return resp, nil
}

func (m *model) wholeTxn(r *pb.TxnRequest) (*pb.TxnResponse, error) {
	after := *m
	resp, err := after.txn(r, m)
	if err == nil {
		*m, resp.Header = after, after.header()
	}
	return resp, err
}

// watched returns the events that a watch from start is owed.
func (m *model) watched(r *pb.WatchCreateRequest, start int64) (events []*mvccpb.Event) {
	for _, e := range m.events {
		if e.Kv.ModRevision >= start && inRange(e.Kv.Key, r.Key, r.RangeEnd) &&
			!slices.Contains(r.Filters, pb.WatchCreateRequest_FilterType(e.Type)) {
			events = append(events, e)
		}
	}
	return events
}

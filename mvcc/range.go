package mvcc

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/quorate-db/quorate/mvcc/internal/values"
)

// Range reads keys.
func (s *Store) Range(ctx context.Context, req *pb.RangeRequest) (*pb.RangeResponse, error) {
	return s.RangeWithin(ctx, req, nil)
}

// RangeWithin is Range, but ends with ErrNoRoom before the response outgrows its room.
func (s *Store) RangeWithin(ctx context.Context, req *pb.RangeRequest, room Room) (*pb.RangeResponse, error) {
	v, err := s.acquire()
	if err != nil {
		return nil, err
	}
	defer v.release()
	r := v.reader(ctx)
	r.room = room
	resp, err := r.runRange(req)
	s.counters.countRange(err)
	return resp, err
}

// row is a key on its way into a response.
type row struct {
	*mvccpb.KeyValue
	place values.Place
}

// rowMaker allocates KeyValues in blocks, each as large as all before it up to a bound.
type rowMaker struct {
	made  int
	block []mvccpb.KeyValue
}

const maxBlockRows = 256

func (m *rowMaker) append(rows []row, it item) []row {
	if len(m.block) == 0 {
		m.block = make([]mvccpb.KeyValue, min(max(m.made, 1), maxBlockRows))
	}
	kv := &m.block[0]
	m.made, m.block = m.made+1, m.block[1:]
	it.describe(kv, it.key, nil)
	return append(grown(rows, 1), row{kv, it.place(it.key)})
}

func (r *reader) runRange(req *pb.RangeRequest) (*pb.RangeResponse, error) {
	rev, err := r.resolve(Revision(req.Revision))
	if err != nil {
		return nil, err
	}
	resp := &pb.RangeResponse{Header: header(r.revision)}
	if req.CountOnly {
		resp.Count, err = r.count(span{req.Key, req.RangeEnd}, rev)
		return resp, err
	}

	var one [1]row // spares a point read the allocation
	rows, count, err := r.selectRows(req, rev, one[:0])
	if err != nil {
		return nil, err
	}
	if req.SortTarget == pb.RangeRequest_VALUE {
		if err := r.fillValues(rows); err != nil {
			return nil, err
		}
	}
	if !inKeyOrder(req) {
		sortRows(rows, req)
	}
	if req.Limit > 0 && int64(len(rows)) > req.Limit {
		rows, resp.More = rows[:req.Limit], true
	}
	resp.Count = count
	if resp.Kvs, err = r.present(rows, req); err != nil {
		return nil, err
	}
	return resp, nil
}

// selectRows appends the keys that pass the request's filters, and counts all in its span.
// If they need no sorting, it stops one past the limit.
func (r *reader) selectRows(req *pb.RangeRequest, rev Revision, rows []row) (_ []row, count int64, err error) {
	keys, cut := span{req.Key, req.RangeEnd}, false
	var weights scale
	var maker rowMaker
	before, taken := r.weight, int64(0)
	err = r.walk(keys, rev, func(it item) error {
		count++
		if !within(it.at.rev, req.MinModRevision, req.MaxModRevision) ||
			!within(it.created, req.MinCreateRevision, req.MaxCreateRevision) {
			return nil
		}
		if err := r.weigh(before + weights.add(it, req)); err != nil {
			return err
		}
		if taken++; !r.onlyWeigh {
			rows = maker.append(rows, it)
		}
		if cut = req.Limit > 0 && taken > req.Limit && inKeyOrder(req); cut {
			return errStop
		}
		return nil
	})
	if err == nil && cut && !r.onlyWeigh {
		count, err = r.count(keys, rev)
	}
	return rows, count, err
}

// within tells whether rev passes a filter, in which 0 is no bound.
func within(rev Revision, lowest, highest int64) bool {
	return (lowest == 0 || int64(rev) >= lowest) && (highest == 0 || int64(rev) <= highest)
}

func inKeyOrder(req *pb.RangeRequest) bool {
	return req.SortTarget == pb.RangeRequest_KEY && req.SortOrder != pb.RangeRequest_DESCEND
}

// sortRows is not stable, on purpose: the standard library's sort leaves ties in the order
// that etcd gives them.
func sortRows(rows []row, req *pb.RangeRequest) {
	slices.SortFunc(rows, func(a, b row) int {
		if req.SortOrder == pb.RangeRequest_DESCEND {
			a, b = b, a
		}
		switch req.SortTarget {
		case pb.RangeRequest_VERSION:
			return cmp.Compare(a.Version, b.Version)
		case pb.RangeRequest_CREATE:
			return cmp.Compare(a.CreateRevision, b.CreateRevision)
		case pb.RangeRequest_MOD:
			return cmp.Compare(a.ModRevision, b.ModRevision)
		case pb.RangeRequest_VALUE:
			return bytes.Compare(a.Value, b.Value)
		default:
			return bytes.Compare(a.Key, b.Key)
		}
	})
}

// present returns rows in the form that the request asks for.
func (r *reader) present(rows []row, req *pb.RangeRequest) ([]*mvccpb.KeyValue, error) {
	byValue := req.SortTarget == pb.RangeRequest_VALUE
	if !req.KeysOnly && !byValue {
		if err := r.fillValues(rows); err != nil {
			return nil, err
		}
	}
	kvs := make([]*mvccpb.KeyValue, len(rows))
	for i, row := range rows {
		switch kvs[i] = row.KeyValue; {
		case req.KeysOnly && byValue:
			row.Value = nil
		case req.KeysOnly: // etcd answers these from its index, which has no leases.
			row.Lease = 0
		}
	}
	return kvs, nil
}

package kv

import (
	"github.com/tidwall/btree"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// overlaps reports whether etcd refuses a branch for writing a key twice.
//
// etcd lets two overlaps through, and clients may rely on that: a put with a deletion whose
// range_end is "\x00", and a nested put with a deletion in a later nested transaction.
func overlaps(branch []*pb.RequestOp) bool {
	if len(branch) == 0 || len(branch) == 1 && branch[0].GetRequestTxn() == nil {
		return false
	}
	_, ok := footprintOf(branch)
	return !ok
}

// footprint is what a branch may write, whichever way its nested transactions go.
type footprint struct {
	puts    map[string]bool
	deleted btree.Map[string, string] // disjoint ranges: the first key to the key after the last
}

// footprintOf returns false at the first overlap.
func footprintOf(branch []*pb.RequestOp) (*footprint, bool) {
	f := &footprint{puts: map[string]bool{}}
	for _, op := range branch {
		if del := op.GetRequestDeleteRange(); del != nil {
			end := string(del.RangeEnd)
			if end == "" {
				end = string(del.Key) + "\x00"
			}
			f.delete(string(del.Key), end)
		}
	}
	for _, op := range branch {
		if nested := op.GetRequestTxn(); nested != nil && !f.nest(nested) {
			return nil, false
		}
	}
	for _, op := range branch {
		if put := op.GetRequestPut(); put != nil && !f.put(string(put.Key)) {
			return nil, false
		}
	}
	return f, true
}

// nest adds both branches of a transaction. Only one will run, so they may overlap each other.
func (f *footprint) nest(txn *pb.TxnRequest) bool {
	success, ok := footprintOf(txn.Success)
	if !ok {
		return false
	}
	failure, ok := footprintOf(txn.Failure)
	if !ok {
		return false
	}
	for key := range failure.puts {
		success.puts[key] = true
	}
	for key := range success.puts {
		if !f.put(key) {
			return false
		}
	}
	for _, branch := range []*footprint{success, failure} {
		for start, end := range branch.deleted.Scan {
			f.delete(start, end)
		}
	}
	return true
}

func (f *footprint) put(key string) bool {
	if _, end := f.rangeAtOrBefore(key); f.puts[key] || key < end {
		return false
	}
	f.puts[key] = true
	return true
}

func (f *footprint) delete(start, end string) {
	if start >= end {
		return
	}
	for {
		otherStart, otherEnd := f.rangeAtOrBefore(end)
		if otherEnd == "" || otherEnd < start {
			break
		}
		f.deleted.Delete(otherStart)
		start, end = min(start, otherStart), max(end, otherEnd)
	}
	f.deleted.Set(start, end)
}

// rangeAtOrBefore returns the last deleted range that does not start after key, or empty strings.
func (f *footprint) rangeAtOrBefore(key string) (start, end string) {
	f.deleted.Descend(key, func(s, e string) bool {
		start, end = s, e
		return false
	})
	return start, end
}

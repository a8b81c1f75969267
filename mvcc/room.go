package mvcc

import (
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// Room is the memory that a response may take, both as a message and encoded. The index knows
// every value's size, so a request asks before it reads any. A nil Room is endless.
type Room interface {
	// Fits tells, without waiting, whether the response may grow to so many bytes in all.
	Fits(bytes int64) bool
}

// FixedRoom is a Room of so many bytes.
type FixedRoom int64

// Fits implements Room.
func (r FixedRoom) Fits(bytes int64) bool { return bytes <= int64(r) }

var (
	// ErrNoRoom says that a read was given up because its Room refused.
	ErrNoRoom = errors.New("mvcc: no room for the response")
	// ErrResponseDropped says that a write took effect, and that its Room refused the response.
	ErrResponseDropped = errors.New("mvcc: the write was applied, but its response is too large")
)

const (
	// rowBytes is the memory of a row in a slice that grows.
	rowBytes = 128
	// keyValueBytes is the memory of a KeyValue beside its key and value.
	keyValueBytes = 128
)

// weightOf is the memory that a key of a size takes in a response, and again in its encoding.
func weightOf(size int64) int64 { return keyValueBytes + 2*size }

// scale weighs the response to a range as its rows are selected.
type scale struct {
	rows, keys, heaviest int64
}

// add returns the weight so far. Which rows a limit will leave is not known before they are sorted.
func (s *scale) add(it item, req *pb.RangeRequest) int64 {
	size := it.size
	if req.KeysOnly {
		size = sizeOf(it.key, nil)
	}
	s.rows, s.keys, s.heaviest = s.rows+rowBytes, s.keys+weightOf(size), max(s.heaviest, weightOf(size))
	if req.SortTarget == pb.RangeRequest_VALUE {
		s.rows += it.size
	}
	if req.Limit > 0 && req.Limit <= s.keys/s.heaviest {
		return s.rows + req.Limit*s.heaviest
	}
	return s.rows + s.keys
}

// weigh raises the weight of all that the reader has selected.
func (r *reader) weigh(total int64) error {
	if r.weight = total; r.room != nil && !r.room.Fits(total) {
		return ErrNoRoom
	}
	return nil
}

// weighPrevious adds the keys that a write returns as prev_kv.
func (r *reader) weighPrevious(keys span) error {
	return r.walk(keys, r.revision, func(it item) error { return r.weigh(r.weight + weightOf(it.size)) })
}

// Weigh returns the Room that the response to an operation would now need, whichever way its
// compares went. It reads no value, and stops once the weight is past most.
func (s *Store) Weigh(ctx context.Context, op *pb.RequestOp, most int64) (int64, error) {
	v, err := s.acquire()
	if err != nil {
		return 0, err
	}
	defer v.release()
	w := weigher{reader: v.reader(ctx)}
	w.room, w.onlyWeigh = FixedRoom(most), true
	if err := w.op(op); err != nil && !errors.Is(err, ErrNoRoom) {
		return 0, err
	}
	return w.weight, nil
}

// weigher goes through operations without running them.
type weigher struct {
	reader
	puts []*pb.PutRequest // the large ones so far, which later ranges may read
}

// largePutBytes keeps the puts that a weigher remembers few.
const largePutBytes = 4 << 10

func (w *weigher) op(op *pb.RequestOp) error {
	switch op := op.GetRequest().(type) {
	case *pb.RequestOp_RequestRange:
		return w.read(op.RequestRange)
	case *pb.RequestOp_RequestTxn:
		return w.txn(op.RequestTxn)
	case *pb.RequestOp_RequestDeleteRange:
		if r := op.RequestDeleteRange; r.PrevKv {
			return w.weighPrevious(span{r.Key, r.RangeEnd})
		}
	case *pb.RequestOp_RequestPut:
		r := op.RequestPut
		if sizeOf(r.Key, r.Value) >= largePutBytes {
			w.puts = append(w.puts, r)
		}
		if r.PrevKv {
			return w.weighPrevious(span{key: r.Key})
		}
	}
	return nil
}

func (w *weigher) read(r *pb.RangeRequest) error {
	rev, err := w.resolve(Revision(r.Revision))
	if err != nil || r.CountOnly {
		return nil // A request that will be refused has no weight.
	}
	for _, put := range w.puts {
		if (span{r.Key, r.RangeEnd}).contains(put.Key) {
			w.weight += weightOf(sizeOf(put.Key, put.Value))
		}
	}
	_, _, err = w.selectRows(r, rev, nil)
	return err
}

func (w *weigher) txn(r *pb.TxnRequest) error {
	before, heavier := w.weight, w.weight
	for _, succeeded := range []bool{true, false} {
		w.weight = before
		for _, op := range branch(r, succeeded) {
			if err := w.op(op); err != nil {
				return err
			}
		}
		heavier = max(heavier, w.weight)
	}
	w.weight = heavier
	return nil
}

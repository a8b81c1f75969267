package mvcc

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// Txn runs a transaction. All that it changes takes one revision.
func (b *Batch) Txn(r *pb.TxnRequest, a Apply) (*pb.TxnResponse, error) {
	if err := b.startRequest(); err != nil {
		return nil, err
	}
	t := txn{reader: b.reader(), apply: a}
	t.room = a.Room
	resp, err := t.execute(r)
	b.store.counters.countTxn(&t, err)
	return resp, b.note(err)
}

// ReadTxn runs a transaction that has only ranges, all at one revision.
func (s *Store) ReadTxn(ctx context.Context, r *pb.TxnRequest) (*pb.TxnResponse, error) {
	return s.ReadTxnWithin(ctx, r, nil)
}

// ReadTxnWithin is ReadTxn, but ends with ErrNoRoom before the response outgrows its room.
func (s *Store) ReadTxnWithin(ctx context.Context, r *pb.TxnRequest, room Room) (*pb.TxnResponse, error) {
	v, err := s.acquire()
	if err != nil {
		return nil, err
	}
	defer v.release()
	t := txn{reader: v.reader(ctx)}
	t.room = room
	resp, err := t.execute(r)
	s.counters.countTxn(&t, err)
	return resp, err
}

var errWriteInReadTxn = errors.New("mvcc: a read-only transaction has a write")

// txn runs a transaction in two passes, as etcd does. The first changes nothing: it decides
// every compare, nested ones too, on the state before the transaction, and finds every error.
type txn struct {
	reader
	apply Apply
	// succeeded holds the outcomes of the compares, in the order in which both passes meet them.
	succeeded []bool
	ranges    int64 // and compares
	dropped   error // ErrResponseDropped, once the room has refused
}

func (t *txn) execute(r *pb.TxnRequest) (*pb.TxnResponse, error) {
	if err := t.plan(r); err != nil {
		return nil, err
	}
	resp, err := t.run(r)
	if err != nil || t.apply.Quiet {
		return nil, cmp.Or(err, t.dropped)
	}
	resp.Header.Revision = int64(t.revision)
	return resp, nil
}

func branch(r *pb.TxnRequest, succeeded bool) []*pb.RequestOp {
	if succeeded {
		return r.GetSuccess()
	}
	return r.GetFailure()
}

func (t *txn) plan(r *pb.TxnRequest) (err error) {
	succeeded := true
	for _, c := range r.GetCompare() {
		t.ranges++
		if succeeded, err = t.holds(c); err != nil {
			return err
		}
		if !succeeded {
			break
		}
	}
	t.succeeded = append(t.succeeded, succeeded)
	for _, op := range branch(r, succeeded) {
		if err := t.check(op); err != nil {
			return err
		}
	}
	return nil
}

func (t *txn) check(op *pb.RequestOp) error {
	switch op := op.GetRequest().(type) {
	case *pb.RequestOp_RequestRange:
		// Unlike a plain range, this one may be refused for a negative revision.
		if rev := Revision(op.RequestRange.Revision); rev != 0 {
			return t.checkRevision(rev)
		}
	case *pb.RequestOp_RequestTxn:
		return t.plan(op.RequestTxn)
	case *pb.RequestOp_RequestPut:
		if t.batch == nil {
			return errWriteInReadTxn
		}
		return t.batch.checkPut(op.RequestPut, t.apply)
	case *pb.RequestOp_RequestDeleteRange:
		if t.batch == nil {
			return errWriteInReadTxn
		}
	}
	return nil
}

func (t *txn) run(r *pb.TxnRequest) (*pb.TxnResponse, error) {
	succeeded := t.succeeded[0]
	t.succeeded = t.succeeded[1:]
	var responses []*pb.ResponseOp
	for _, op := range branch(r, succeeded) {
		resp, err := t.runOp(op)
		if err != nil {
			return nil, err
		}
		if !t.apply.Quiet {
			responses = append(responses, resp)
		}
	}
	if t.apply.Quiet {
		return nil, nil
	}
	return &pb.TxnResponse{Header: &pb.ResponseHeader{}, Succeeded: succeeded, Responses: responses}, nil
}

func (t *txn) runOp(op *pb.RequestOp) (*pb.ResponseOp, error) {
	switch op := op.GetRequest().(type) {
	case *pb.RequestOp_RequestRange:
		if t.ranges++; t.apply.Quiet {
			return nil, nil
		}
		resp, err := t.runRange(op.RequestRange)
		if t.batch != nil && errors.Is(err, ErrNoRoom) {
			t.dropResponse()
			return nil, nil
		}
		return &pb.ResponseOp{Response: &pb.ResponseOp_ResponseRange{ResponseRange: resp}}, err
	case *pb.RequestOp_RequestPut:
		resp, err := t.batch.runPut(op.RequestPut, t.apply)
		return &pb.ResponseOp{Response: &pb.ResponseOp_ResponsePut{ResponsePut: resp}}, err
	case *pb.RequestOp_RequestDeleteRange:
		resp, err := t.deleteRange(op.RequestDeleteRange)
		return &pb.ResponseOp{Response: &pb.ResponseOp_ResponseDeleteRange{ResponseDeleteRange: resp}}, err
	case *pb.RequestOp_RequestTxn:
		resp, err := t.run(op.RequestTxn)
		return &pb.ResponseOp{Response: &pb.ResponseOp_ResponseTxn{ResponseTxn: resp}}, err
	}
	return &pb.ResponseOp{}, nil
}

// dropResponse lets the writes go on as on a member where nobody waits for them.
func (t *txn) dropResponse() { t.apply.Quiet, t.dropped = true, ErrResponseDropped }

func (t *txn) deleteRange(r *pb.DeleteRangeRequest) (*pb.DeleteRangeResponse, error) {
	if r.PrevKv && !t.apply.Quiet {
		if err := t.weighPrevious(span{r.Key, r.RangeEnd}); errors.Is(err, ErrNoRoom) {
			t.dropResponse()
		} else if err != nil {
			return nil, err
		}
	}
	return t.batch.runDelete(r, t.apply)
}

// holds tells whether a compare is true of every key in its span. A span without keys is
// compared as one key of all zeros, which has no value to compare.
func (t *txn) holds(c *pb.Compare) (bool, error) {
	holds := c.Target != pb.Compare_VALUE && satisfies(c, &version{}, nil)
	err := t.walk(span{c.Key, c.RangeEnd}, t.revision, func(it item) (err error) {
		var value []byte
		if c.Target == pb.Compare_VALUE {
			if value, err = t.value(it.key, it.place(it.key)); err != nil {
				return err
			}
		}
		if holds = satisfies(c, &it.version, value); !holds {
			return errStop
		}
		return nil
	})
	return holds, err
}

func satisfies(c *pb.Compare, v *version, value []byte) bool {
	var order int
	switch c.Target {
	case pb.Compare_VALUE:
		order = bytes.Compare(value, c.GetValue())
	case pb.Compare_CREATE:
		order = cmp.Compare(int64(v.created), c.GetCreateRevision())
	case pb.Compare_MOD:
		order = cmp.Compare(int64(v.at.rev), c.GetModRevision())
	case pb.Compare_VERSION:
		order = cmp.Compare(v.number, c.GetVersion())
	case pb.Compare_LEASE:
		order = cmp.Compare(int64(v.lease), c.GetLease())
	}
	switch c.Result {
	case pb.Compare_EQUAL:
		return order == 0
	case pb.Compare_NOT_EQUAL:
		return order != 0
	case pb.Compare_GREATER:
		return order > 0
	case pb.Compare_LESS:
		return order < 0
	}
	return true // etcd passes an operator that it does not know
}

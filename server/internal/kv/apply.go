package kv

import (
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// Applier is the machine.Part for writes to keys.
type Applier struct {
	// Room bounds a response, should the store have outgrown the room that its request waited for.
	Room mvcc.Room

	leaseExists func(mvcc.LeaseID) bool
	scratch     pb.PutRequest
}

// NewApplier needs leaseExists to depend on the log alone.
func NewApplier(leaseExists func(mvcc.LeaseID) bool) *Applier {
	return &Applier{leaseExists: leaseExists}
}

// Load implements machine.Part. Keys live in the store alone.
func (*Applier) Load(*mvcc.Store) error { return nil }

// Handlers implements machine.Part.
func (a *Applier) Handlers() map[commandpb.Kind]machine.Handler {
	return map[commandpb.Kind]machine.Handler{
		commandpb.Kind_KIND_PUT:          a.put,
		commandpb.Kind_KIND_DELETE_RANGE: machine.Decoding(a.deleteRange),
		commandpb.Kind_KIND_TXN:          a.txn,
		commandpb.Kind_KIND_COMPACT:      machine.Decoding(compact),
	}
}

func (a *Applier) options(c *machine.Command) mvcc.Apply {
	return mvcc.Apply{Quiet: !c.Awaited, LeaseExists: a.leaseExists, Room: a.Room}
}

func (a *Applier) put(c *machine.Command) (machine.Result, error) {
	a.scratch = pb.PutRequest{}
	if err := decodePut(c.Body, &a.scratch); err != nil {
		return machine.Result{}, err
	}
	response, err := c.Batch.Put(&a.scratch, a.options(c))
	return machine.Result{Response: response, Err: err}, nil
}

func (a *Applier) deleteRange(c *machine.Command, r *pb.DeleteRangeRequest) machine.Result {
	response, err := c.Batch.DeleteRange(r, a.options(c))
	return machine.Result{Response: response, Err: err}
}

func (a *Applier) txn(c *machine.Command) (machine.Result, error) {
	r := &pb.TxnRequest{}
	if err := decodeTxn(c.Body, r); err != nil {
		return machine.Result{}, err
	}
	response, err := c.Batch.Txn(r, a.options(c))
	return machine.Result{Response: response, Err: err}, nil
}

func compact(c *machine.Command, r *pb.CompactionRequest) machine.Result {
	if err := c.Batch.Compact(mvcc.Revision(r.Revision)); err != nil || !c.Awaited {
		return machine.Result{Err: err}
	}
	return machine.Result{Response: &pb.CompactionResponse{Header: c.Header()}}
}

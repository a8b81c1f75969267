package replica

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/budget"
	"github.com/quorate-db/quorate/server/internal/machine"
	"github.com/quorate-db/quorate/wire"
)

// Node is the consensus node of a member.
type Node = consensus.Node[machine.Result]

// Log is what every service needs of a Replica.
type Log interface {
	// Propose orders a command and returns its response, with the header filled in, or the
	// error that refused it. After any other error the command may still be applied.
	Propose(ctx context.Context, kind commandpb.Kind, body proto.Message) (proto.Message, error)
	// Barrier returns when a read of this member's state is linearizable.
	Barrier(ctx context.Context) error
	// Stamp fills in a header. It keeps a revision that is there already.
	Stamp(*pb.ResponseHeader) *pb.ResponseHeader
}

// Ask is Log.Propose for a kind of command whose response is an R.
func Ask[R proto.Message](ctx context.Context, log Log, kind commandpb.Kind, body proto.Message) (R, error) {
	response, err := log.Propose(ctx, kind, body)
	if err != nil {
		var none R
		return none, err
	}
	return response.(R), nil
}

// Config is what a Replica stands on.
type Config struct {
	Node    *Node
	Store   *mvcc.Store
	Cluster consensus.ClusterID
	Member  consensus.MemberID
	Timeout time.Duration
	// WaitingBytes bounds the large commands, of which InLogBytes are with the node at a time.
	WaitingBytes, InLogBytes int64
}

// Replica implements Log.
type Replica struct {
	cfg      Config
	timeouts *timeouts
	quota    Quota // see Screen
	large    *budget.Queue

	failures, lateReads atomic.Uint64
}

// New returns a Replica whose waits time out while Run runs.
func New(cfg Config) *Replica {
	return &Replica{cfg: cfg, timeouts: newTimeouts(cfg.Timeout), large: budget.NewQueue(cfg.WaitingBytes, cfg.InLogBytes)}
}

// Run ends overdue waits until ctx ends.
func (r *Replica) Run(ctx context.Context) { r.timeouts.run(ctx) }

// ID returns this member's ID.
func (r *Replica) ID() consensus.MemberID { return r.cfg.Member }

// Leadership returns who leads, as far as this member knows. It is cheap.
func (r *Replica) Leadership() consensus.Leadership { return r.cfg.Node.Leadership() }

// Status returns what this member knows of the cluster. It needs no quorum.
func (r *Replica) Status() consensus.Status { return r.cfg.Node.Status() }

// Propose implements Log.
func (r *Replica) Propose(ctx context.Context, kind commandpb.Kind, body proto.Message) (proto.Message, error) {
	return r.ProposeFor(ctx, nil, kind, body)
}

// ProposeFor is Propose in the name of a client, or of nobody if the caller is nil.
func (r *Replica) ProposeFor(ctx context.Context, caller *commandpb.Caller, kind commandpb.Kind, body proto.Message) (proto.Message, error) {
	if r.quota != nil {
		bytes, err := r.quota.Admit(ctx, body)
		if err != nil {
			return nil, err
		}
		defer r.quota.Settle(bytes)
	}
	data, err := machine.Encode(kind, caller, body)
	if err != nil {
		return nil, err
	}
	w := r.timeouts.begin(ctx)
	result, err := r.order(w, data)
	r.timeouts.end(w)
	return r.outcome(ctx, result, err)
}

// A command above smallBytes takes its turn with others like it, so that together they stay
// below what the node refuses, and leave room for small ones.
const smallBytes = 16 << 10

func (r *Replica) order(ctx context.Context, data []byte) (machine.Result, error) {
	if bytes := int64(len(data)); bytes > smallBytes {
		if !r.large.Add(bytes) {
			return machine.Result{}, consensus.ErrBusy
		}
		defer r.large.Remove(bytes)
		end, err := r.large.Turn(ctx, bytes)
		if err != nil {
			return machine.Result{}, err
		}
		defer end()
	}
	return r.cfg.Node.Propose(ctx, data)
}

// ProposeAsLeader is Propose for a command that only the leader of the term may send.
func (r *Replica) ProposeAsLeader(ctx context.Context, term consensus.Term, kind commandpb.Kind, body proto.Message) (proto.Message, error) {
	data, err := machine.Encode(kind, nil, body)
	if err != nil {
		return nil, err
	}
	w := r.timeouts.begin(ctx)
	result, err := r.cfg.Node.ProposeAsLeader(w, term, data)
	r.timeouts.end(w)
	return r.outcome(ctx, result, err)
}

func (r *Replica) outcome(ctx context.Context, result machine.Result, err error) (proto.Message, error) {
	if err != nil {
		if !errors.Is(err, consensus.ErrNotLeader) { // Such a command is made afresh in the next term.
			r.failures.Add(1)
		}
		return nil, waitError(ctx, err)
	}
	if result.Err != nil {
		return nil, result.Err
	}
	if response, ok := result.Response.(interface{ GetHeader() *pb.ResponseHeader }); ok {
		r.Stamp(response.GetHeader())
	}
	return result.Response, nil
}

// Failures counts the proposals that ended without a result.
func (r *Replica) Failures() uint64 { return r.failures.Load() }

// Barrier implements Log.
func (r *Replica) Barrier(ctx context.Context) error {
	w := r.timeouts.begin(ctx)
	err := r.cfg.Node.Barrier(w)
	r.timeouts.end(w)
	if err == nil {
		return nil
	}
	if err = waitError(ctx, err); errors.Is(err, rpctypes.ErrGRPCTimeout) {
		r.lateReads.Add(1)
	}
	return err
}

// Current is a Barrier that never waits, and reports whether it has passed.
func (r *Replica) Current() bool { return r.cfg.Node.Current() }

// Consult has the leader answer a question from its state, outside the log.
func (r *Replica) Consult(ctx context.Context, question []byte) ([]byte, error) {
	w := r.timeouts.begin(ctx)
	answer, err := r.cfg.Node.Consult(w, question)
	r.timeouts.end(w)
	return answer, waitError(ctx, err)
}

// Level returns the cluster's level, as far as this member has applied the log.
func (r *Replica) Level() wire.Level { return r.cfg.Node.Membership().Level }

// LateReads counts the barriers that timed out.
func (r *Replica) LateReads() uint64 { return r.lateReads.Load() }

// waitError tells our own time-out from the end of the caller's context.
func waitError(ctx context.Context, err error) error {
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return rpctypes.ErrGRPCTimeout
	}
	return err
}

// Stamp implements Log.
func (r *Replica) Stamp(h *pb.ResponseHeader) *pb.ResponseHeader {
	h.ClusterId = uint64(r.cfg.Cluster)
	h.MemberId = uint64(r.cfg.Member)
	h.RaftTerm = uint64(r.Leadership().Term)
	if h.Revision == 0 {
		h.Revision = int64(r.cfg.Store.Revision())
	}
	return h
}

package differential

import (
	"context"
	"fmt"
	"strings"

	"github.com/google/go-cmp/cmp"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"
)

// A Server is one member of a cluster that is empty and has no other client.
type Server struct {
	Conn grpc.ClientConnInterface
	URL  string // of the JSON gateway
	Etcd bool   // whether it has etcd's known fault
}

// A Side is what a Step has of one of the two servers.
type Side struct {
	kv    pb.KVClient
	lease pb.LeaseClient
	watch pb.WatchClient
	auth  pb.AuthClient
	url   string
	// tokens has the last token that each user got.
	tokens map[string]string
	// watches are open, and the oldest is first.
	watches []*openWatch
	// generated maps the lease IDs that this server chose to stand-ins that are
	// the same on both sides.
	generated map[int64]int64
	// fragile is the revisions that may change a key twice; see mayRecreateKey.
	fragile map[int64]bool
	etcd    bool
}

func newSide(s Server) *Side {
	return &Side{
		kv: pb.NewKVClient(s.Conn), lease: pb.NewLeaseClient(s.Conn), watch: pb.NewWatchClient(s.Conn),
		auth: pb.NewAuthClient(s.Conn), tokens: map[string]string{},
		url: s.URL, generated: map[int64]int64{}, fragile: map[int64]bool{}, etcd: s.Etcd,
	}
}

// A Step is one request, and the way to get its answer from either side.
type Step struct {
	Name    string
	Request proto.Message
	Call    func(context.Context, *Side) (proto.Message, error)
}

func (s Step) String() string {
	return fmt.Sprintf("%s {%.4000s}", s.Name, prototext.MarshalOptions{}.Format(s.Request))
}

// answer returns the normalized response, or the status of the error.
func (s *Side) answer(ctx context.Context, step Step) (proto.Message, string) {
	if _, compacts := step.Request.(*pb.CompactionRequest); compacts {
		if err := s.settle(ctx); err != nil {
			return status.Convert(err).Proto(), err.Error()
		}
	}
	resp, err := step.Call(ctx, s)
	if err != nil {
		return status.Convert(err).Proto(), status.Convert(err).Message()
	}
	if txn, ok := step.Request.(*pb.TxnRequest); ok && mayRecreateKey(txn) {
		s.fragile[revisionOf(resp)] = true
	}
	s.normalize(resp)
	return resp, "ok"
}

// A Difference is a step that the two sides answered differently.
type Difference struct {
	Index  int
	Step   Step
	Before []Step // the last few, oldest first
	Diff   string
}

func (d *Difference) Error() string {
	var text strings.Builder
	for i, step := range d.Before {
		fmt.Fprintf(&text, "\n  step %d: %v", d.Index-len(d.Before)+i, step)
	}
	return fmt.Sprintf("the answers differ at step %d: %v\n(-oracle +subject)\n%s\nthe steps before it:%s", d.Index, d.Step, d.Diff, &text)
}

// Outcomes counts steps by "name: ok" or "name: error message", so that a test
// can tell that the generator reaches what it is meant to.
type Outcomes map[string]int

// Compare runs steps on both servers. The error is a *Difference unless ctx
// ended or the oracle failed.
func Compare(ctx context.Context, oracle, subject Server, seed uint64, steps int) (Outcomes, error) {
	return compare(ctx, oracle, subject, NewGenerator(seed), steps)
}

// A source makes steps, and is told the oracle's answer to each.
type source interface {
	Next() Step
	Observe(Step, proto.Message)
}

func compare(ctx context.Context, oracle, subject Server, g source, steps int) (Outcomes, error) {
	const shown = 8
	ctx, endWatches := context.WithCancel(ctx)
	defer endWatches()
	left, right := newSide(oracle), newSide(subject)
	outcomes := Outcomes{}
	var past []Step
	for i := range steps {
		step := g.Next()
		want, outcome := left.answer(ctx, step)
		got, _ := right.answer(ctx, step)
		if err := ctx.Err(); err != nil {
			return outcomes, fmt.Errorf("step %d: %v: %w", i, step, err)
		}
		if failure, ok := want.(*statuspb.Status); ok && codes.Code(failure.Code) == codes.Unavailable {
			return outcomes, fmt.Errorf("the oracle failed at step %d: %v: %s", i, step, failure.Message)
		}
		if !proto.Equal(want, got) {
			return outcomes, &Difference{i, step, past, cmp.Diff(want, got, protocmp.Transform())}
		}
		g.Observe(step, want)
		outcomes[step.Name+": "+outcome]++
		past = append(past[max(0, len(past)-shown+1):], step)
	}
	return outcomes, nil
}

package integration

import (
	"context"
	"errors"
	"flag"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/integration/internal/differential"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

var differentialSteps = flag.Int("differential-steps", 4000, "requests in each run of the differential test")

func TestAnswersEqualEtcds(t *testing.T) {
	t.Parallel()
	for name, size := range map[string]int{"alone": 1, "at a follower": 3} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			etcd, c := oracle(t), harness.Start(t, size)
			subject := c.Members[0]
			if size > 1 {
				subject = c.Follower()
			}
			ctx, cancel := context.WithTimeout(t.Context(), harness.Patience*time.Duration(1+*differentialSteps/4000))
			defer cancel()
			outcomes, err := differential.Compare(ctx, etcd, differential.Server{Conn: subject.Conn, URL: subject.ClientURL, Etcd: harness.SubjectIsEtcd()}, harness.Seed(t), *differentialSteps)
			harness.Check(t, err)

			// These are common enough for every seed to reach them.
			for _, outcome := range []string{
				"Range: ok", "RangeStream: ok", "Put: ok", "DeleteRange: ok", "Txn: ok", "Compact: ok",
				"LeaseGrant: ok", "LeaseRevoke: ok", "LeaseKeepAlive: ok", "LeaseTimeToLive: ok", "LeaseLeases: ok",
				"Watch: ok", "WatchEvents: ok", "JSON: ok",
				"Put: etcdserver: requested lease not found",
				"Txn: etcdserver: duplicate key given in txn request",
				"Txn: etcdserver: key is not provided",
				"Range: etcdserver: mvcc: required revision is a future revision",
				"LeaseGrant: etcdserver: lease already exists",
			} {
				if outcomes[outcome] == 0 {
					t.Errorf("no step had the outcome %q; there were %v", outcome, outcomes)
				}
			}
		})
	}
}

// oracle starts an empty etcd. It never crashes here, so it need not sync.
func oracle(t *testing.T) differential.Server {
	c := harness.Start(t, 1, harness.RealEtcd, harness.Flags("--unsafe-no-fsync"))
	return differential.Server{Conn: c.Members[0].Conn, URL: c.Members[0].ClientURL, Etcd: true}
}

// faultyConn spoils the outcome of unary calls.
type faultyConn struct {
	grpc.ClientConnInterface
	spoil func(reply any, err error) error
}

func (c faultyConn) Invoke(ctx context.Context, method string, request, reply any, options ...grpc.CallOption) error {
	return c.spoil(reply, c.ClientConnInterface.Invoke(ctx, method, request, reply, options...))
}

func TestDifferentialTestFindsPlantedFaults(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]struct {
		step  string
		spoil func(reply any, err error) error
	}{
		"count obeys the limit": {"Range", func(reply any, err error) error {
			if r, ok := reply.(*pb.RangeResponse); ok && r.More {
				r.Count = int64(len(r.Kvs))
			}
			return err
		}},
		"a header inside a Txn has a term": {"Txn", func(reply any, err error) error {
			if r, ok := reply.(*pb.TxnResponse); ok && len(r.Responses) > 0 && r.Responses[0].GetResponsePut() != nil {
				r.Responses[0].GetResponsePut().Header.RaftTerm = r.Header.RaftTerm
			}
			return err
		}},
		"an error has the wrong code": {"LeaseGrant", func(_ any, err error) error {
			if s := status.Convert(err); s.Code() == codes.FailedPrecondition {
				return status.Error(codes.AlreadyExists, s.Message())
			}
			return err
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			faulty := oracle(t)
			faulty.Conn = faultyConn{faulty.Conn, fault.spoil}
			_, err := differential.Compare(harness.Context(t), oracle(t), faulty, 1, 2000)
			if d, ok := errors.AsType[*differential.Difference](err); !ok || d.Step.Name != fault.step {
				t.Errorf("want a difference in a %s, got: %v", fault.step, err)
			}
		})
	}
}

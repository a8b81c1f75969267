package kv

import (
	"context"
	"errors"
	"slices"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth"
	"github.com/quorate-db/quorate/server/internal/budget"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// verdict is a Guard and a Log that give every request the same error.
type verdict struct {
	replica.Log
	err error
}

func (v verdict) Admit(context.Context, proto.Message, bool) (auth.Pass, error) {
	return auth.Pass{}, v.err
}

func (v verdict) Propose(context.Context, commandpb.Kind, proto.Message) (proto.Message, error) {
	return nil, v.err
}

func TestAForbiddenWriteIsNotWeighed(t *testing.T) {
	const answerBytes = 1 << 20
	m, all := newMember(t, false, nil), []byte{0}
	m.apply(&pb.TxnRequest{Success: ops{putOp(&pb.PutRequest{Key: []byte("a"), Value: make([]byte, 8*answerBytes)})}})
	deletion := &pb.DeleteRangeRequest{Key: all, RangeEnd: all, PrevKv: true}
	txn := &pb.TxnRequest{Success: append(slices.Repeat(ops{get("a")}, fewKeys+1), put("b"))}
	for _, refusal := range []error{nil, rpctypes.ErrGRPCUserEmpty} {
		s := &Service{
			Log: verdict{err: refusal}, Guard: verdict{err: refusal}, Store: m.store,
			Answers: budget.NewAnswers(answerBytes, 8*answerBytes, zap.NewNop()), MaxRequestBytes: 1 << 20, MaxTxnOps: 128,
		}
		_, ofDeletion := s.DeleteRange(t.Context(), deletion)
		_, ofTxn := s.Txn(t.Context(), txn)
		for _, err := range []error{ofDeletion, ofTxn} {
			if refusal == nil && status.Code(err) != codes.ResourceExhausted || refusal != nil && !errors.Is(err, refusal) {
				t.Errorf("where the guard says %v, got %v", refusal, err)
			}
		}
	}
}

package rpc

import (
	"context"
	"errors"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
)

// etcdErrors gives etcd's error for each error of the layers below. Services use the errors
// of rpctypes directly for what they refuse themselves.
var etcdErrors = []struct{ ours, etcds error }{
	{mvcc.ErrCompacted, rpctypes.ErrGRPCCompacted},
	{mvcc.ErrFutureRevision, rpctypes.ErrGRPCFutureRev},
	{mvcc.ErrKeyNotFound, rpctypes.ErrGRPCKeyNotFound},
	{mvcc.ErrLeaseNotFound, rpctypes.ErrGRPCLeaseNotFound},
	{mvcc.ErrClosed, rpctypes.ErrGRPCStopped},
	{consensus.ErrStopped, rpctypes.ErrGRPCStopped},
	{consensus.ErrRemoved, rpctypes.ErrGRPCStopped},
	{consensus.ErrBusy, rpctypes.ErrGRPCRequestTooManyRequests},
	{consensus.ErrTooLarge, rpctypes.ErrGRPCRequestTooLarge},
	{consensus.ErrNotLeader, rpctypes.ErrGRPCNotLeader},
	{consensus.ErrResultLost, rpctypes.ErrGRPCTimeout},
}

// Error returns the gRPC error that etcd gives in the place of err.
func Error(err error) error {
	for _, pair := range etcdErrors {
		if errors.Is(err, pair.ours) {
			return pair.etcds
		}
	}
	if errors.Is(err, mvcc.ErrStorage) { // Clients take this code as a reason to try another member.
		return status.Error(codes.Unavailable, err.Error())
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return status.FromContextError(err).Err()
	}
	return status.Convert(err).Err()
}

// unimplemented rewords gRPC's refusal of a method that no service has built.
func unimplemented(method string) error {
	return status.Errorf(codes.Unimplemented, "quorate does not implement %s yet", method)
}

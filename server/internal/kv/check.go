package kv

import (
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// maxTxnDepth bounds nesting whatever --max-txn-ops is, and with it every recursion over a
// transaction. Under the default of that flag no transaction is deeper than 129.
const maxTxnDepth = 256

// etcdEnvelopeBytes is what etcd adds to a write, besides its length, before it compares it
// with --max-request-bytes.
const etcdEnvelopeBytes = 14

func checkSize(write proto.Message, limit int) error {
	if etcdEnvelopeBytes+protowire.SizeBytes(proto.Size(write)) > limit {
		return rpctypes.ErrGRPCRequestTooLarge
	}
	return nil
}

func checkRange(r *pb.RangeRequest) error {
	switch {
	case len(r.GetKey()) == 0:
		return rpctypes.ErrGRPCEmptyKey
	case r.SortOrder < pb.RangeRequest_NONE || r.SortOrder > pb.RangeRequest_DESCEND,
		r.SortTarget < pb.RangeRequest_KEY || r.SortTarget > pb.RangeRequest_VALUE:
		return rpctypes.ErrGRPCInvalidSortOption
	}
	return nil
}

func checkRangeStream(r *pb.RangeRequest) error {
	if err := checkRange(r); err != nil {
		return err
	}
	byKey := r.SortTarget == pb.RangeRequest_KEY && r.SortOrder == pb.RangeRequest_ASCEND
	switch {
	case r.SortOrder != pb.RangeRequest_NONE && !byKey:
		return status.Error(codes.Unimplemented, "RangeStream does not support custom sort orders")
	case r.MinModRevision|r.MaxModRevision|r.MinCreateRevision|r.MaxCreateRevision != 0:
		return status.Error(codes.Unimplemented, "RangeStream does not support revision filters")
	}
	return nil
}

func checkPut(r *pb.PutRequest) error {
	switch {
	case len(r.GetKey()) == 0:
		return rpctypes.ErrGRPCEmptyKey
	case r.IgnoreValue && len(r.Value) > 0:
		return rpctypes.ErrGRPCValueProvided
	case r.IgnoreLease && r.Lease != 0:
		return rpctypes.ErrGRPCLeaseProvided
	}
	return nil
}

func checkDeleteRange(r *pb.DeleteRangeRequest) error {
	if len(r.GetKey()) == 0 {
		return rpctypes.ErrGRPCEmptyKey
	}
	return nil
}

func checkTxn(r *pb.TxnRequest, maxOps int) error {
	if err := checkTxnParts(r, maxOps, 1); err != nil {
		return err
	}
	if overlaps(r.Success) || overlaps(r.Failure) {
		return rpctypes.ErrGRPCDuplicateKey
	}
	return nil
}

// checkTxnParts charges a transaction for its longest list, and gives each nested one the rest.
func checkTxnParts(r *pb.TxnRequest, budget, depth int) error {
	budget -= max(len(r.GetCompare()), len(r.GetSuccess()), len(r.GetFailure()))
	if budget < 0 || depth > maxTxnDepth {
		return rpctypes.ErrGRPCTooManyOps
	}
	for _, compare := range r.GetCompare() {
		if len(compare.GetKey()) == 0 {
			return rpctypes.ErrGRPCEmptyKey
		}
	}
	for _, branch := range branches(r) {
		for _, op := range branch {
			if err := checkOp(op, budget, depth); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkOp(op *pb.RequestOp, budget, depth int) error {
	switch op := op.GetRequest().(type) {
	case *pb.RequestOp_RequestRange:
		return checkRange(op.RequestRange)
	case *pb.RequestOp_RequestPut:
		return checkPut(op.RequestPut)
	case *pb.RequestOp_RequestDeleteRange:
		return checkDeleteRange(op.RequestDeleteRange)
	case *pb.RequestOp_RequestTxn:
		return checkTxnParts(op.RequestTxn, budget, depth+1)
	default:
		return rpctypes.ErrGRPCKeyNotFound // etcd's answer to an empty operation
	}
}

func branches(r *pb.TxnRequest) [2][]*pb.RequestOp {
	return [2][]*pb.RequestOp{r.GetSuccess(), r.GetFailure()}
}

// classify says whether a transaction holds only ranges, and whether all of those are
// serializable. As in etcd, one with a nested transaction counts as a write.
func classify(r *pb.TxnRequest) (readOnly, serializable bool) {
	serializable = true
	for _, branch := range branches(r) {
		for _, op := range branch {
			read := op.GetRequestRange()
			if read == nil {
				return false, false
			}
			serializable = serializable && read.Serializable
		}
	}
	return true, serializable
}

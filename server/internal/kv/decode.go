package kv

import (
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// Every member decodes every write. These decoders leave the values of puts where they are,
// in the command, which never changes. They read what proto.Marshal wrote: each field once.

// field is one field of a message: a number or bytes, as its wire type says.
type field struct {
	id     protowire.Number
	number uint64
	bytes  []byte
}

// nextField splits off the first field of data.
func nextField(data []byte) (f field, rest []byte, err error) {
	id, wireType, n := protowire.ConsumeTag(data)
	if n < 0 {
		return f, nil, protowire.ParseError(n)
	}
	f.id, data = id, data[n:]
	switch wireType {
	case protowire.VarintType:
		f.number, n = protowire.ConsumeVarint(data)
	case protowire.BytesType:
		f.bytes, n = protowire.ConsumeBytes(data)
		f.bytes = f.bytes[:len(f.bytes):len(f.bytes)] // An append must not reach the next field.
	default:
		n = protowire.ConsumeFieldValue(id, wireType, data)
	}
	if n < 0 {
		return f, nil, protowire.ParseError(n)
	}
	return f, data[n:], nil
}

func decodePut(data []byte, r *pb.PutRequest) error {
	for len(data) > 0 {
		f, rest, err := nextField(data)
		if err != nil {
			return err
		}
		switch data = rest; f.id {
		case 1:
			r.Key = f.bytes
		case 2:
			r.Value = f.bytes
		case 3:
			r.Lease = int64(f.number)
		case 4:
			r.PrevKv = f.number != 0
		case 5:
			r.IgnoreValue = f.number != 0
		case 6:
			r.IgnoreLease = f.number != 0
		}
	}
	return nil
}

func decodeTxn(data []byte, r *pb.TxnRequest) error {
	for len(data) > 0 {
		f, rest, err := nextField(data)
		if err != nil {
			return err
		}
		switch data = rest; f.id {
		case 1:
			compare := &pb.Compare{}
			r.Compare, err = append(r.Compare, compare), proto.Unmarshal(f.bytes, compare)
		case 2:
			r.Success, err = appendOp(r.Success, f.bytes)
		case 3:
			r.Failure, err = appendOp(r.Failure, f.bytes)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func appendOp(branch []*pb.RequestOp, data []byte) ([]*pb.RequestOp, error) {
	const putField = 2
	op := &pb.RequestOp{}
	if f, rest, err := nextField(data); err == nil && f.id == putField && len(rest) == 0 {
		put := &pb.PutRequest{}
		op.Request = &pb.RequestOp_RequestPut{RequestPut: put}
		return append(branch, op), decodePut(f.bytes, put)
	}
	return append(branch, op), proto.Unmarshal(data, op)
}

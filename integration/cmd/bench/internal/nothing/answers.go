package nothing

import (
	"context"
	"slices"
	"sync"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
)

const keySize, timeToLive = 35, 600

var header = &pb.ResponseHeader{ClusterId: 1 << 63, MemberId: 1 << 63, Revision: 1 << 20, RaftTerm: 2}

type server struct {
	pb.UnimplementedKVServer
	pb.UnimplementedLeaseServer
	pb.UnimplementedWatchServer
	value  []byte
	ranges sync.Map // from a shape to its encoded answer

	mu      sync.RWMutex
	streams map[*watchStream]bool
}

// A shape is what the size of a range's answer depends on.
type shape struct {
	keys     int64
	keysOnly bool
}

func pair(key, value []byte) *mvccpb.KeyValue {
	return &mvccpb.KeyValue{Key: key, Value: value, CreateRevision: header.Revision, ModRevision: header.Revision, Version: 1}
}

func (s *server) keys(of shape) *pb.RangeResponse {
	kv := pair(make([]byte, keySize), s.value)
	if of.keysOnly {
		kv.Value = nil
	}
	return &pb.RangeResponse{Header: header, Count: of.keys, Kvs: slices.Repeat([]*mvccpb.KeyValue{kv}, int(of.keys))}
}

// encode leaves m with its own encoding as unknown fields, so that it is encoded only once.
func encode(m proto.Message) error {
	bytes, err := proto.Marshal(m)
	proto.Reset(m)
	m.ProtoReflect().SetUnknown(bytes)
	return err
}

// Range gives as many keys as the limit allows, and without a limit one.
func (s *server) Range(_ context.Context, r *pb.RangeRequest) (*pb.RangeResponse, error) {
	of := shape{max(1, r.Limit), r.KeysOnly}
	if answer, ok := s.ranges.Load(of); ok {
		return answer.(*pb.RangeResponse), nil
	}
	answer := s.keys(of)
	if err := encode(answer); err != nil {
		return nil, err
	}
	s.ranges.Store(of, answer)
	return answer, nil
}

func (s *server) Put(_ context.Context, r *pb.PutRequest) (*pb.PutResponse, error) {
	s.announce(r)
	return &pb.PutResponse{Header: header}, nil
}

func (*server) DeleteRange(context.Context, *pb.DeleteRangeRequest) (*pb.DeleteRangeResponse, error) {
	return &pb.DeleteRangeResponse{Header: header, Deleted: 1}, nil
}

// Txn always succeeds. A read of a prefix finds no key, so that a lock is always free.
func (s *server) Txn(_ context.Context, r *pb.TxnRequest) (*pb.TxnResponse, error) {
	answer := &pb.TxnResponse{Header: header, Succeeded: true}
	for _, op := range r.Success {
		response := &pb.ResponseOp{Response: &pb.ResponseOp_ResponsePut{ResponsePut: &pb.PutResponse{}}}
		if read := op.GetRequestRange(); read != nil {
			found := s.keys(shape{keys: 1})
			if len(read.RangeEnd) > 0 {
				found.Kvs = nil
			}
			response.Response = &pb.ResponseOp_ResponseRange{ResponseRange: found}
		}
		answer.Responses = append(answer.Responses, response)
	}
	return answer, nil
}

func (*server) LeaseGrant(context.Context, *pb.LeaseGrantRequest) (*pb.LeaseGrantResponse, error) {
	return &pb.LeaseGrantResponse{Header: header, ID: 1 << 62, TTL: timeToLive}, nil
}

func (*server) LeaseRevoke(context.Context, *pb.LeaseRevokeRequest) (*pb.LeaseRevokeResponse, error) {
	return &pb.LeaseRevokeResponse{Header: header}, nil
}

func (*server) LeaseTimeToLive(_ context.Context, r *pb.LeaseTimeToLiveRequest) (*pb.LeaseTimeToLiveResponse, error) {
	return &pb.LeaseTimeToLiveResponse{Header: header, ID: r.ID, TTL: timeToLive, GrantedTTL: timeToLive}, nil
}

func (*server) LeaseKeepAlive(stream pb.Lease_LeaseKeepAliveServer) error {
	for {
		r, err := stream.Recv()
		if err == nil {
			err = stream.Send(&pb.LeaseKeepAliveResponse{Header: header, ID: r.ID, TTL: timeToLive})
		}
		if err != nil {
			return err
		}
	}
}

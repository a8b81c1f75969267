package maintenance

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/mvcc"
)

// Hash implements pb.MaintenanceServer.
func (s *Service) Hash(ctx context.Context, _ *pb.HashRequest) (*pb.HashResponse, error) {
	hash, err := s.Store.Hash(ctx)
	if err != nil {
		return nil, err
	}
	return &pb.HashResponse{Header: s.Log.Stamp(&pb.ResponseHeader{Revision: int64(hash.Current)}), Hash: hash.Sum}, nil
}

// HashKV implements pb.MaintenanceServer.
func (s *Service) HashKV(ctx context.Context, r *pb.HashKVRequest) (*pb.HashKVResponse, error) {
	hash, err := s.Store.HashKV(ctx, mvcc.Revision(r.Revision))
	if err != nil {
		return nil, err
	}
	return &pb.HashKVResponse{
		Header: s.Log.Stamp(&pb.ResponseHeader{Revision: int64(hash.Current)}),
		Hash:   hash.Sum, HashRevision: int64(hash.Revision), CompactRevision: int64(hash.Compacted),
	}, nil
}

// Defragment implements pb.MaintenanceServer. It holds up no other request.
func (s *Service) Defragment(ctx context.Context, _ *pb.DefragmentRequest) (*pb.DefragmentResponse, error) {
	if err := s.Store.Defragment(ctx); err != nil {
		return nil, err
	}
	return &pb.DefragmentResponse{}, nil
}

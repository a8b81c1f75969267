package differential

import (
	"bytes"
	"cmp"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// walk visits a message and all messages within it.
func walk(root proto.Message, visit func(proto.Message)) {
	_ = protorange.Range(root.ProtoReflect(), func(path protopath.Values) error {
		if m, ok := path.Index(-1).Value.Interface().(protoreflect.Message); ok {
			visit(m.Interface())
		}
		return nil
	})
}

// normalize removes from an answer what a server is free to choose. Whether such
// a field is set at all is still compared.
func (s *Side) normalize(answer proto.Message) {
	walk(answer, func(m proto.Message) {
		switch m := m.(type) {
		case *pb.ResponseHeader:
			m.ClusterId, m.MemberId, m.RaftTerm = min(m.ClusterId, 1), min(m.MemberId, 1), min(m.RaftTerm, 1)
		case *mvccpb.KeyValue:
			m.Lease = s.standIn(m.Lease)
		case *mvccpb.Event:
			s.ignoreStalePrevKV(m)
		case *pb.LeaseGrantResponse:
			m.ID = s.standIn(m.ID)
		case *pb.LeaseKeepAliveResponse:
			m.ID = s.standIn(m.ID)
		case *pb.LeaseTimeToLiveResponse:
			m.ID = s.standIn(m.ID)
			if m.TTL > 0 && m.TTL <= m.GrantedTTL {
				m.TTL = m.GrantedTTL
			}
			slices.SortFunc(m.Keys, bytes.Compare) // etcd lists them in a Go map's order
		case *pb.LeaseLeasesResponse:
			for _, lease := range m.Leases {
				lease.ID = s.standIn(lease.ID)
			}
			// etcd lists them by remaining time.
			slices.SortFunc(m.Leases, func(a, b *pb.LeaseStatus) int { return cmp.Compare(a.ID, b.ID) })
		}
	})
}

// firstStandIn is above every lease ID that the generator makes up.
const firstStandIn = 1000

func (s *Side) standIn(id int64) int64 { return cmp.Or(s.generated[id], id) }

// actual is the inverse of standIn.
func (s *Side) actual(id int64) int64 {
	for generated, standIn := range s.generated {
		if standIn == id {
			return generated
		}
	}
	return id
}

// localize returns the request as this side must get it.
func localize[R proto.Message](s *Side, request R) R {
	request = proto.CloneOf(request)
	walk(request, func(m proto.Message) {
		switch m := m.(type) {
		case *pb.RangeRequest:
			if s.etcd {
				avoidSortFault(m)
			}
		case *pb.PutRequest:
			m.Lease = s.actual(m.Lease)
		case *pb.LeaseRevokeRequest:
			m.ID = s.actual(m.ID)
		case *pb.LeaseKeepAliveRequest:
			m.ID = s.actual(m.ID)
		case *pb.LeaseTimeToLiveRequest:
			m.ID = s.actual(m.ID)
		}
	})
	return request
}

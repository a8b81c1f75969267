package measure

import (
	"google.golang.org/grpc/encoding"
	grpcproto "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
)

// Field numbers of etcd's WatchResponse, Event and KeyValue.
const fieldEvents, fieldKV, fieldModRevision = 11, 2, 3

// revisions is a watch response of which only the revision of each event is kept.
type revisions []int64

// skimmer is protobuf, and also decodes revisions. Decoding whole events takes more CPU than
// either server needs to send them, and would make the benchmark one of its client.
type skimmer struct{ encoding.CodecV2 }

func newSkimmer() skimmer { return skimmer{encoding.GetCodecV2(grpcproto.Name)} }

func (s skimmer) Unmarshal(data mem.BufferSlice, v any) error {
	found, ok := v.(*revisions)
	if !ok {
		return s.CodecV2.Unmarshal(data, v)
	}
	buffer := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer buffer.Free()
	*found = (*found)[:0]
	return found.collect(buffer.ReadOnlyData(), fieldEvents, fieldKV, fieldModRevision)
}

// collect adds the numbers at the end of a path of fields.
func (r *revisions) collect(message []byte, path ...protowire.Number) error {
	for len(message) > 0 {
		field, _, size := protowire.ConsumeField(message)
		if size < 0 {
			return protowire.ParseError(size)
		}
		value := message[protowire.SizeTag(field):size]
		message = message[size:]
		switch {
		case field != path[0]:
		case len(path) == 1:
			number, _ := protowire.ConsumeVarint(value)
			*r = append(*r, int64(number))
		default:
			inner, _ := protowire.ConsumeBytes(value)
			if err := r.collect(inner, path[1:]...); err != nil {
				return err
			}
		}
	}
	return nil
}

package rpc

import (
	"fmt"

	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"
)

// Encoded is a message that is encoded already, in pieces, for a stream's SendMsg. The pieces
// are sent without a copy, so they may be shared between streams and must never change.
type Encoded [][]byte

// codec is protobuf. It is given to our server alone, not registered with the process.
type codec struct{}

// Codec returns the codec of NewServer, for one that wraps it.
func Codec() encoding.CodecV2 { return codec{} }

func (codec) Name() string { return "proto" }

func (codec) Marshal(v any) (mem.BufferSlice, error) {
	switch m := v.(type) {
	case Encoded:
		pieces := make(mem.BufferSlice, len(m))
		for i, piece := range m {
			pieces[i] = mem.SliceBuffer(piece)
		}
		return pieces, nil
	case proto.Message:
		return marshal(m)
	default:
		return nil, fmt.Errorf("cannot encode a %T", v)
	}
}

func marshal(m proto.Message) (mem.BufferSlice, error) {
	sized := proto.MarshalOptions{UseCachedSize: true}
	size := proto.Size(m)
	if mem.IsBelowBufferPoolingThreshold(size) {
		data, err := sized.MarshalAppend(make([]byte, 0, size), m)
		return mem.BufferSlice{mem.SliceBuffer(data)}, err
	}
	pool := mem.DefaultBufferPool()
	buffer := pool.Get(size)
	if _, err := sized.MarshalAppend((*buffer)[:0], m); err != nil {
		pool.Put(buffer)
		return nil, err
	}
	return mem.BufferSlice{mem.NewBuffer(buffer, pool)}, nil
}

// Unmarshal drops unknown fields. Were they to reach the log, a member of a later release
// might act on one that the others skip.
func (codec) Unmarshal(data mem.BufferSlice, v any) error {
	m, ok := v.(proto.Message)
	if !ok {
		return fmt.Errorf("cannot decode a %T", v)
	}
	buffer := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer buffer.Free()
	return proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(buffer.ReadOnlyData(), m)
}

package transport

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// Encoded is a message that is encoded already, in pieces. They are not copied until the client
// can take them, so they may be shared between streams and must never change.
type Encoded [][]byte

// Tracked is a message whose sender wants to know how its delivery goes.
type Tracked interface {
	// Encode is called once, even if the call is over. After an error there is no Tracker.
	Encode() (Encoded, Tracker, error)
}

// A Tracker follows one message. Its methods run one at a time, and must not wait.
type Tracker interface {
	// Taken says that the client has made room for so many more bytes.
	Taken(bytes int)
	// Done says that the message is no longer held, whether it was sent or not.
	Done()
}

// message is an answer, or what is left of it.
type message struct {
	prefix  [prefixBytes]byte
	left    int // of the prefix and the pieces
	piece   []byte
	later   Encoded
	buffer  *buffer // which piece is in, or nil
	tracker Tracker
}

func (m *message) size() int { return int(binary.BigEndian.Uint32(m.prefix[1:])) }

// moveTo appends the next bytes, of which there must be so many.
func (m *message) moveTo(out []byte, bytes int) []byte {
	if m.tracker != nil {
		m.tracker.Taken(bytes)
	}
	sent := prefixBytes + m.size() - m.left
	if m.left -= bytes; sent < prefixBytes {
		n := min(bytes, prefixBytes-sent)
		out, bytes = append(out, m.prefix[sent:sent+n]...), bytes-n
	}
	for bytes > 0 {
		if len(m.piece) == 0 {
			m.piece, m.later = m.later[0], m.later[1:]
		}
		n := min(bytes, len(m.piece))
		out, m.piece, bytes = append(out, m.piece[:n]...), m.piece[n:], bytes-n
	}
	return out
}

func (m *message) release() {
	if m.buffer.free(); m.tracker != nil {
		m.tracker.Done()
	}
	*m = message{}
}

func (k *call) encode(response any) (m message, err error) {
	switch r := response.(type) {
	case Encoded:
		m.later = r
	case Tracked:
		m.later, m.tracker, err = r.Encode()
	case proto.Message:
		m.buffer = newBuffer(proto.Size(r))
		m.piece, err = proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(m.buffer.bytes, r)
	default:
		err = fmt.Errorf("a %T is no message", response)
	}
	if k.conn.server.cfg.Sent(m.count()); err == nil && k.compressor != nil {
		err = k.compress(&m)
	}
	size := m.count()
	if err != nil {
		err = status.Errorf(codes.Internal, "grpc: error while marshaling: %v", err)
	} else if size > math.MaxInt32 {
		err = status.Errorf(codes.ResourceExhausted, "grpc: trying to send message larger than max (%d vs. %d)", size, math.MaxInt32)
	}
	if err != nil {
		m.release()
		return m, err
	}
	binary.BigEndian.PutUint32(m.prefix[1:], uint32(size))
	m.left = prefixBytes + size
	return m, nil
}

func (m *message) count() int {
	size := len(m.piece)
	for _, piece := range m.later {
		size += len(piece)
	}
	return size
}

func (k *call) compress(m *message) error {
	var packed bytes.Buffer
	to, err := k.compressor.Compress(&packed)
	if err != nil {
		return err
	}
	for _, piece := range append(Encoded{m.piece}, m.later...) {
		if _, err := to.Write(piece); err != nil {
			return err
		}
	}
	err = to.Close()
	m.prefix[0], m.piece, m.later = 1, packed.Bytes(), nil
	return err
}

// decode frees what it is given. It drops unknown fields: were they to reach the log, a member
// of a later release might act on one that the others skip.
func (k *call) decode(r received, request any) (err error) {
	if r.err != nil {
		return r.err
	}
	defer r.data.free()
	compressed, data := r.data.bytes[0] != 0, r.data.bytes[prefixBytes:]
	if compressed {
		if data, err = k.decompress(data); err != nil {
			return err
		}
	}
	k.conn.server.cfg.Received(len(data))
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, request.(proto.Message)); err != nil {
		return status.Errorf(codes.Internal, "grpc: error unmarshalling request: %v", err)
	}
	return nil
}

func (k *call) decompress(packed []byte) (data []byte, err error) {
	if k.compressor == nil {
		return nil, status.Error(codes.Internal, "grpc: compressed flag set with identity or empty encoding")
	}
	most := k.conn.server.cfg.MaxMessageBytes
	from, err := k.compressor.Decompress(bytes.NewReader(packed))
	if err == nil {
		data, err = io.ReadAll(io.LimitReader(from, int64(most)+1))
	}
	if err != nil {
		return nil, status.Errorf(codes.Internal, "grpc: failed to decompress the message: %v", err)
	} else if len(data) > most {
		return nil, status.Errorf(codes.ResourceExhausted, "grpc: received message after decompression larger than max %d", most)
	}
	return data, nil
}

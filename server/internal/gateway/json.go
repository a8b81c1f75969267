package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// spelling is etcd's JSON: names as in the schema, no zero values, and unknown fields ignored.
var spelling = compact{&runtime.JSONPb{
	MarshalOptions:   protojson.MarshalOptions{UseProtoNames: true},
	UnmarshalOptions: protojson.UnmarshalOptions{DiscardUnknown: true},
}}

// compact removes the spaces that protojson adds in some builds and not in others.
type compact struct{ *runtime.JSONPb }

func (c compact) Marshal(v any) ([]byte, error) {
	data, err := c.JSONPb.Marshal(v)
	if _, spaced := v.(proto.Message); err != nil || !spaced {
		return data, err
	}
	var out bytes.Buffer
	err = json.Compact(&out, data)
	return out.Bytes(), err
}

// asUTF8 drops a byte-order mark, and decodes the UTF-16 that one announces.
func asUTF8(body io.Reader) io.ReadCloser {
	return io.NopCloser(transform.NewReader(body, unicode.BOMOverride(transform.Nop)))
}

// serveDuplex answers while the body is still arriving.
func (g *Gateway) serveDuplex(w http.ResponseWriter, r *http.Request) {
	if r.ProtoMajor == 1 {
		// The call may end in the middle of the body, and then the connection is of no more use.
		w.Header().Set("Connection", "close")
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex() // Both fail only for a writer that is not net/http's.
		defer func() { _ = control.SetReadDeadline(time.Now()) }()
	}
	r.Body = asUTF8(r.Body)
	g.dispatch(w, r)
}

// requests decodes a body of any number of requests, each of a bounded size.
type requests struct {
	body     io.LimitedReader
	decoder  runtime.Decoder
	maxBytes int64
}

func (g *Gateway) requests(body io.Reader) *requests {
	r := &requests{body: io.LimitedReader{R: body}, maxBytes: g.maxBytes}
	r.decoder = spelling.NewDecoder(&r.body)
	return r
}

// next returns io.EOF after the last request.
func (r *requests) next(request any) error {
	r.body.N = r.maxBytes
	switch err := r.decoder.Decode(request); {
	case err == nil:
		return nil
	case r.body.N == 0:
		return rpctypes.ErrGRPCRequestTooLarge
	case errors.Is(err, io.EOF):
		return io.EOF
	default:
		return badRequest(err)
	}
}

func badRequest(err error) error {
	if errors.As(err, new(*http.MaxBytesError)) {
		return rpctypes.ErrGRPCRequestTooLarge
	}
	return status.Error(codes.InvalidArgument, err.Error())
}

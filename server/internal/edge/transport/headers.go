package transport

import (
	"context"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// request is what differs between the headers of one client's calls.
type request struct {
	id              streamID
	path, timeout   string
	ended, tooLarge bool
}

// description is what the other headers say. Calls that repeat them share it.
type description struct {
	fields []hpack.HeaderField
	// parent has the headers as incoming metadata, but for binary ones, which nothing here reads.
	parent      context.Context
	contentType string
	compressor  encoding.Compressor // nil unless messages may be compressed
	// refusal, if set, is the answer, with httpStatus.
	refusal    error
	httpStatus int
}

const (
	// A connection remembers so many descriptions: a client's unary calls and streams differ.
	keptDescriptions = 4
	// keptHeaderBytes is the size past which headers are not remembered.
	keptHeaderBytes = 8 << 10
	// fragmentOverhead is counted for each frame of a header block, so that empty ones add up.
	fragmentOverhead = 32
)

// headerReader decodes a connection's header blocks.
type headerReader struct {
	decoder *hpack.Decoder
	limit   int
	known   [keptDescriptions]*description // the newest first

	// These are of the block that is being read.
	request          request
	fields           []hpack.HeaderField
	encoded, decoded int
}

func (h *headerReader) open(limit int) {
	h.decoder, h.limit = hpack.NewDecoder(tableBytes, h.emit), limit
	h.decoder.SetMaxStringLength(limit)
}

func (h *headerReader) begin(f *http2.HeadersFrame) (*request, error) {
	if h.fields = h.fields[:0]; h.decoded > keptHeaderBytes {
		h.fields = nil
	}
	h.request, h.encoded, h.decoded = request{id: f.StreamID, ended: f.StreamEnded()}, 0, 0
	h.decoder.SetEmitEnabled(true)
	return h.add(f.HeaderBlockFragment(), f.HeadersEnded())
}

// add returns the request with the last fragment. It is valid until the next begins.
func (h *headerReader) add(fragment []byte, last bool) (*request, error) {
	if h.encoded += len(fragment) + fragmentOverhead; h.encoded > 2*h.limit {
		return nil, http2.ConnectionError(http2.ErrCodeEnhanceYourCalm)
	}
	if _, err := h.decoder.Write(fragment); err != nil || last && h.decoder.Close() != nil {
		return nil, http2.ConnectionError(http2.ErrCodeCompression)
	}
	if !last {
		return nil, nil
	}
	return &h.request, nil
}

func (h *headerReader) emit(f hpack.HeaderField) {
	switch h.decoded += int(f.Size()); {
	case h.decoded > h.limit:
		h.request.tooLarge = true
		h.decoder.SetEmitEnabled(false)
	case f.Name == ":path":
		h.request.path = f.Value
	case f.Name == "grpc-timeout":
		h.request.timeout = f.Value
	default:
		h.fields = append(h.fields, f)
	}
}

// describe interprets the last block. Its error says that the block is not valid HTTP/2.
func (h *headerReader) describe(conn context.Context) (*description, error) {
	for _, d := range h.known {
		if d != nil && slices.Equal(d.fields, h.fields) {
			return d, nil
		}
	}
	d := &description{contentType: grpcType, httpStatus: http.StatusOK}
	md := make(metadata.MD, len(h.fields))
	for _, f := range h.fields {
		if !isValid(f) {
			return nil, http2.StreamError{StreamID: h.request.id, Code: http2.ErrCodeProtocol}
		}
		if !strings.HasSuffix(f.Name, "-bin") {
			md[f.Name] = append(md[f.Name], f.Value)
		}
	}
	d.parent = metadata.NewIncomingContext(conn, md)
	d.interpret(func(name string) string { return strings.Join(md[name], ",") })
	if h.decoded <= keptHeaderBytes {
		d.fields = slices.Clone(h.fields)
		copy(h.known[1:], h.known[:])
		h.known[0] = d
	}
	return d, nil
}

func isValid(f hpack.HeaderField) bool {
	name := strings.TrimPrefix(f.Name, ":")
	return httpguts.ValidHeaderFieldName(name) && name == strings.ToLower(name) && name != "connection" && httpguts.ValidHeaderFieldValue(f.Value)
}

// An answer has its call's content type, unless that is longer than maxTypeBytes.
const grpcType, maxTypeBytes = "application/grpc", 256

// IsGRPCType reports whether a content type is that of a gRPC call.
func IsGRPCType(contentType string) bool {
	rest, ok := strings.CutPrefix(contentType, grpcType)
	return ok && (rest == "" || rest[0] == '+' || rest[0] == ';')
}

func (d *description) interpret(header func(name string) string) {
	contentType, method, compression := header("content-type"), header(":method"), header("grpc-encoding")
	switch d.compressor = encoding.GetCompressor(compression); {
	case !IsGRPCType(contentType):
		d.httpStatus, d.refusal = http.StatusUnsupportedMediaType, status.Errorf(codes.InvalidArgument, "invalid gRPC request content-type %q", contentType)
	case method != http.MethodPost:
		d.httpStatus, d.refusal = http.StatusMethodNotAllowed, status.Errorf(codes.Internal, "a gRPC call is a POST, not %q", method)
	case d.compressor == nil && compression != "" && compression != encoding.Identity:
		d.refusal = status.Errorf(codes.Unimplemented, "grpc: Decompressor is not installed for grpc-encoding %q", compression)
	case len(contentType) <= maxTypeBytes:
		d.contentType = contentType
	}
}

// parseTimeout reads up to eight digits and a unit.
func parseTimeout(text string) (time.Duration, error) {
	const units, maxDigits = "HMSmun", 8
	digits := len(text) - 1
	unit := strings.IndexByte(units, text[digits])
	count, err := strconv.ParseUint(text[:digits], 10, 32)
	if err != nil || unit < 0 || digits > maxDigits {
		return 0, status.Errorf(codes.Internal, "malformed grpc-timeout: %q", text)
	}
	each := [len(units)]time.Duration{time.Hour, time.Minute, time.Second, time.Millisecond, time.Microsecond, time.Nanosecond}[unit]
	return min(time.Duration(count), math.MaxInt64/each) * each, nil
}

package transport

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

type text = wrapperspb.BytesValue

const (
	echo, quickEcho, chat = "/test/Echo", "/test/Quick", "/test/Chat"

	maxMessage, maxHeaders, pipeBytes = 3 << 20, 64 << 10, 64 << 10
)

var errOverloaded = status.Error(codes.Unavailable, "overloaded")

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// fixture is a server that echoes, but for a few words. Its tests run on synctest's clock.
type fixture struct {
	*Server
	t    *testing.T
	pipe *bufconn.Listener
	// proceed ends the calls that say "wait".
	proceed chan struct{}
	// waiting counts those calls, and held the tracked answers that are not Done.
	waiting, held, taken atomic.Int64
	stopping             atomic.Bool
}

func withServer(t *testing.T, adjust func(*Config), test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		cfg := Config{
			MaxMessageBytes: maxMessage, MaxHeaderBytes: maxHeaders, MaxStreams: 100, ArrivingBytes: 1 << 30, Overloaded: errOverloaded,
			ConnContext: func(net.Conn) context.Context { return context.Background() },
			Stream: func(service any, s grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
				return handle(service, s)
			},
			Unknown:  func(method string) error { return status.Error(codes.Unimplemented, method) },
			Received: func(int) {}, Sent: func(int) {},
			Quick: map[string]func(any) bool{quickEcho: func(r any) bool { return string(r.(*text).Value) != "block" }},
		}
		if adjust != nil {
			adjust(&cfg)
		}
		f := &fixture{Server: NewServer(cfg), t: t, pipe: bufconn.Listen(pipeBytes), proceed: make(chan struct{})}
		f.RegisterService(&grpc.ServiceDesc{
			ServiceName: "test",
			Methods:     []grpc.MethodDesc{{MethodName: "Echo", Handler: f.unary}, {MethodName: "Quick", Handler: f.unary}},
			Streams:     []grpc.StreamDesc{{StreamName: "Chat", Handler: f.stream, ClientStreams: true, ServerStreams: true}},
		}, f)
		go func() { _ = f.Serve(f.pipe) }()
		defer func() {
			f.stop(0)
			time.Sleep(2 * linger)
			if f.held.Load() != 0 || f.intake.used != 0 || f.unread.bytes.Load() != 0 || f.unread.holders.Load() != 0 {
				t.Errorf("%d tracked answers, %d bytes of others and %d of requests were never let go", f.held.Load(), f.unread.bytes.Load(), f.intake.used)
			}
		}()
		test(f)
	})
}

func (f *fixture) stop(patience time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if !f.stopping.Swap(true) {
		f.Shutdown(ctx)
	}
}

//nolint:revive // The order is that of grpc.MethodHandler.
func (f *fixture) unary(_ any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
	request := &text{}
	if err := decode(request); err != nil {
		return nil, err
	}
	return f.answer(ctx, request)
}

func (f *fixture) stream(_ any, s grpc.ServerStream) error {
	for {
		request := &text{}
		if err := s.RecvMsg(request); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		response, err := f.answer(s.Context(), request)
		if err != nil {
			return err
		}
		if err := s.SendMsg(response); err != nil {
			return err
		}
	}
}

const largeAnswer = 1 << 20

func (f *fixture) answer(ctx context.Context, request *text) (any, error) {
	switch word, rest, _ := bytes.Cut(request.Value, []byte(" ")); string(word) {
	case "wait":
		f.waiting.Add(1)
		defer f.waiting.Add(-1)
		select {
		case <-f.proceed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	case "block", "hang":
		<-f.proceed
	case "fail":
		return nil, status.Error(codes.NotFound, string(rest))
	case "header":
		return &text{Value: []byte(metadata.ValueFromIncomingContext(ctx, string(rest))[0])}, nil
	case "large":
		return tracked{f}, nil
	}
	return request, nil
}

// tracked is largeAnswer zeros, in pieces.
type tracked struct{ *fixture }

func (m tracked) Encode() (Encoded, Tracker, error) {
	m.held.Add(1)
	data := must(proto.Marshal(&text{Value: make([]byte, largeAnswer)}))
	return Encoded{data[:1], nil, data[1:70000], data[70000:]}, m, nil
}

func (m tracked) Taken(bytes int) { m.taken.Add(int64(bytes)) }
func (m tracked) Done()           { m.held.Add(-1) }

// client is grpc-go's.
func (f *fixture) client(options ...grpc.DialOption) *grpc.ClientConn {
	client := must(grpc.NewClient("passthrough:///test", append(options, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return f.pipe.DialContext(ctx) }))...))
	f.t.Cleanup(func() { client.Close() })
	return client
}

func ask(ctx context.Context, client *grpc.ClientConn, method, request string) (string, error) {
	var response text
	err := client.Invoke(ctx, method, &text{Value: []byte(request)}, &response)
	return string(response.Value), err
}

func openChat(ctx context.Context, client *grpc.ClientConn) grpc.ClientStream {
	return must(client.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, chat))
}

// raw is a client that sends frames of the test's choosing.
type raw struct {
	*http2.Framer
	t       *testing.T
	conn    net.Conn
	block   bytes.Buffer
	encoder *hpack.Encoder
}

func (f *fixture) raw(settings ...http2.Setting) *raw {
	r := &raw{t: f.t, conn: must(f.pipe.Dial())}
	r.Framer, r.encoder = http2.NewFramer(r.conn, r.conn), hpack.NewEncoder(&r.block)
	r.ReadMetaHeaders, r.AllowIllegalWrites = hpack.NewDecoder(tableBytes, nil), true
	must(io.WriteString(r.conn, http2.ClientPreface))
	_ = r.WriteSettings(settings...)
	r.expect("")
	return r
}

// open sends a call's headers, with some replaced or added.
func (r *raw) open(id streamID, method string, pairs ...string) {
	headers := map[string]string{":method": "POST", ":path": method, "content-type": grpcType}
	for i := 0; i < len(pairs); i += 2 {
		headers[pairs[i]] = pairs[i+1]
	}
	for name, value := range headers {
		_ = r.encoder.WriteField(hpack.HeaderField{Name: name, Value: value})
	}
	_ = r.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: r.block.Next(frameBytes), EndHeaders: r.block.Len() == 0})
	for r.block.Len() > 0 {
		fragment := r.block.Next(frameBytes)
		_ = r.WriteContinuation(id, r.block.Len() == 0, fragment)
	}
}

func prefix(size int) []byte { return binary.BigEndian.AppendUint32([]byte{0}, uint32(size)) }

func framed(request string) []byte {
	data := must(proto.Marshal(&text{Value: []byte(request)}))
	return append(prefix(len(data)), data...)
}

func (r *raw) call(id streamID, request string) {
	r.open(id, echo)
	_ = r.WriteData(id, true, framed(request))
}

// news reads for a moment, and describes all but settings, windows and data. It also counts the data.
func (r *raw) news() (news string, data int) {
	_ = r.conn.SetReadDeadline(time.Now().Add(time.Millisecond))
	for {
		frame, err := r.ReadFrame()
		if errors.Is(err, io.EOF) {
			return news + "closed;", data
		} else if err != nil {
			return news, data
		}
		switch f := frame.(type) {
		case *http2.DataFrame:
			data += len(f.Data())
		case *http2.MetaHeadersFrame:
			for _, field := range f.Fields {
				if field.Name == "grpc-status" || field.Name == ":status" && field.Value != "200" {
					news += "status " + field.Value + ";"
				}
			}
		case *http2.RSTStreamFrame:
			news += "reset " + f.ErrCode.String() + ";"
		case *http2.GoAwayFrame:
			news += "goaway " + f.ErrCode.String() + ";"
		case *http2.PingFrame:
			news += map[bool]string{false: "ping;", true: "pong;"}[f.IsAck()]
		}
	}
}

func (r *raw) expect(want string) (data int) {
	r.t.Helper()
	news, data := r.news()
	if news != want {
		r.t.Fatalf("got %q, want %q", news, want)
	}
	return data
}

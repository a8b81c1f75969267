package server_test

import (
	"bytes"
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/quorate-db/quorate/server"
)

func TestTwoMembersShareAPortOnlyIfAskedTo(t *testing.T) {
	t.Parallel()
	first := startAll(t, newCluster(t, 1, "--socket-reuse-port"))[0]
	second := newCluster(t, 1, "--listen-client-urls", first.url)[0]
	_, err := server.Start(must(server.ParseConfig(second.args, nil)))
	if err == nil || !strings.Contains(err.Error(), "address already in use") {
		t.Fatalf("without the flag: got %v", err)
	}
	second.args = append(second.args, "--socket-reuse-port")
	startAll(t, []*node{second})
}

// bareClient speaks HTTP/2 frame by frame, and answers nothing by itself.
type bareClient struct{ *http2.Framer }

// dialBare starts a member with the flags, and opens a watch stream to it.
func dialBare(t *testing.T, flags ...string) bareClient {
	n := startAll(t, newCluster(t, 1, flags...))[0]
	conn := must(net.Dial("tcp", strings.TrimPrefix(n.url, "http://")))
	t.Cleanup(func() { conn.Close() })
	expectError(t, conn.SetDeadline(time.Now().Add(patience)), nil)
	must(conn.Write([]byte(http2.ClientPreface)))
	c := bareClient{http2.NewFramer(conn, conn)}
	expectError(t, c.WriteSettings(), nil)
	c.watch(t, 1)
	return c
}

func (c bareClient) watch(t *testing.T, stream uint32) {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for _, field := range [][2]string{
		{":method", "POST"}, {":scheme", "http"}, {":authority", "localhost"},
		{":path", pb.Watch_Watch_FullMethodName}, {"content-type", "application/grpc"},
	} {
		expectError(t, encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]}), nil)
	}
	expectError(t, c.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: block.Bytes(), EndHeaders: true}), nil)
}

// next skips the frames of other types.
func next[F http2.Frame](c bareClient) (wanted F, err error) {
	for {
		frame, err := c.ReadFrame()
		if err != nil {
			return wanted, err
		}
		if f, ok := frame.(F); ok {
			return f, nil
		}
	}
}

func TestAStreamPastTheLimitIsRefused(t *testing.T) {
	t.Parallel()
	c := dialBare(t, "--max-concurrent-streams=2")
	c.watch(t, 3)
	c.watch(t, 5)
	if reset := must(next[*http2.RSTStreamFrame](c)); reset.StreamID != 5 || reset.ErrCode != http2.ErrCodeRefusedStream {
		t.Errorf("got %v, with %v", reset, reset.ErrCode)
	}
}

func TestASilentClientIsPingedAndThenDisconnected(t *testing.T) {
	t.Parallel()
	c := dialBare(t, "--grpc-keepalive-interval=1s", "--grpc-keepalive-timeout=1s")
	must(next[*http2.PingFrame](c))
	if _, err := next[*http2.DataFrame](c); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the connection stayed open: %v", err)
	}
}

func TestAClientThatPingsTooOftenIsDisconnected(t *testing.T) {
	t.Parallel()
	c := dialBare(t, "--grpc-keepalive-min-time=1h")
	for range 4 { // gRPC forgives two early pings after the first.
		expectError(t, c.WritePing(false, [8]byte{}), nil)
	}
	if reason := string(must(next[*http2.GoAwayFrame](c)).DebugData()); reason != "too_many_pings" {
		t.Errorf("got %q", reason)
	}
}

func TestAMinimumTimeOfZeroAllowsEveryPing(t *testing.T) {
	t.Parallel()
	c := dialBare(t, "--grpc-keepalive-min-time=0")
	for i := range 20 {
		expectError(t, c.WritePing(false, [8]byte{}), nil)
		if _, err := next[*http2.PingFrame](c); err != nil {
			t.Fatalf("ping %d: %v", i, err)
		}
	}
}

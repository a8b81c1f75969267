package listen

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/quorate-db/quorate/server/internal/edge/transport"
)

const (
	// FirstBytesTimeout ends a connection that says nothing. It is etcd's time for a request's headers.
	FirstBytesTimeout = 5 * time.Minute
	// idleHTTP2 is how long an HTTP/2 client may take over its first request. Only gRPC
	// clients connect so far ahead of need.
	idleHTTP2 = 10 * time.Minute
	// maxSniffBytes bounds what a connection may send up to the end of its first headers.
	maxSniffBytes = 1 << 20
	// readBytes takes most first requests in one read.
	readBytes = 1 << 10

	// HTTP/2's values until settings change them.
	initialFrameBytes = 16 << 10
	initialTableBytes = 4 << 10
)

// sniff reads as far as it must to tell whether conn speaks gRPC, and returns a connection
// that reads from the start again. It holds a gRPC client, unanswered, until ready is closed.
func sniff(conn net.Conn, ready <-chan struct{}) (rewound net.Conn, isGRPC bool, err error) {
	o := &opening{conn: conn}
	defer conn.SetDeadline(time.Time{}) //nolint:errcheck // It fails only on a closed connection.

	if err := conn.SetDeadline(time.Now().Add(FirstBytesTimeout)); err != nil {
		return nil, false, err
	}
	if isHTTP2, err := readPreface(o); err != nil || !isHTTP2 {
		return o.replay(), false, err
	}
	select {
	case <-ready:
	default:
		if isHTTP, err := o.hold(ready); err != nil || isHTTP {
			return o.replay(), false, err
		}
	}
	return o.greet()
}

// opening reads the start of a connection, and keeps it.
type opening struct {
	conn net.Conn
	seen []byte
	at   int // how much of seen has been read
}

func (o *opening) Read(p []byte) (int, error) {
	if o.at == len(o.seen) {
		if o.at >= maxSniffBytes {
			return 0, errors.New("too much was sent before the first request")
		}
		o.seen = slices.Grow(o.seen, readBytes)
		n, err := o.conn.Read(o.seen[o.at:min(cap(o.seen), maxSniffBytes)])
		if o.seen = o.seen[:o.at+n]; n == 0 {
			return 0, err
		}
	}
	n := copy(p, o.seen[o.at:])
	o.at += n
	return n, nil
}

func (o *opening) replay() *replayConn { return &replayConn{o.conn, o.seen} }

// forget leaves the bytes that were read last out of the replay.
func (o *opening) forget(bytes int) {
	o.seen = slices.Delete(o.seen, o.at-bytes, o.at)
	o.at -= bytes
}

// hold says nothing until ready is closed, or the client has made a request other than gRPC.
// gRPC clients use a connection only once they have the server's settings, so they go to other
// members meanwhile. Other clients do not wait for that.
func (o *opening) hold(ready <-chan struct{}) (isHTTP bool, err error) {
	if err := o.conn.SetDeadline(time.Time{}); err != nil {
		return false, err
	}
	reading, stop := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		select {
		case <-ready:
			_ = o.conn.SetReadDeadline(time.Now()) // If it fails, so does the read.
		case <-reading.Done():
		}
	}()
	defer func() { stop(); <-stopped }()

	contentType, err := firstContentType(o.framer(), func(http2.Frame) error { return nil })
	if err == nil && !transport.IsGRPCType(contentType) {
		return true, nil
	}
	for discard := make([]byte, readBytes); err == nil; { // Only reading shows that the client has left.
		_, err = o.Read(discard)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return false, err
}

// greet stands in for the server until the first request, for which a client may need its
// settings and pings answered. Empty settings commit the real server to nothing.
func (o *opening) greet() (rewound net.Conn, isGRPC bool, err error) {
	if err := o.conn.SetDeadline(time.Now().Add(idleHTTP2)); err != nil {
		return nil, false, err
	}
	framer, acknowledged := o.framer(), false
	if err := framer.WriteSettings(); err != nil {
		return nil, false, err
	}
	var unsent error
	contentType, err := firstContentType(framer, func(frame http2.Frame) error {
		if settings, is := frame.(*http2.SettingsFrame); is && !settings.IsAck() && !acknowledged {
			acknowledged, unsent = true, framer.WriteSettingsAck()
		} else if ping, is := frame.(*http2.PingFrame); is && !ping.IsAck() {
			o.forget(frameHeaderBytes + len(ping.Data))
			unsent = framer.WritePing(true, ping.Data)
		}
		return unsent
	})
	idle := unsent == nil && errors.Is(err, os.ErrDeadlineExceeded)
	if err != nil && !idle {
		return nil, false, err
	}
	return &greetedConn{
		replayConn: o.replay(), in: ackFilter{pass: len(http2.ClientPreface)}, out: ackFilter{done: !acknowledged},
	}, idle || transport.IsGRPCType(contentType), nil
}

// framer reads from the first frame on.
func (o *opening) framer() *http2.Framer {
	o.at = len(http2.ClientPreface)
	framer := http2.NewFramer(o.conn, o)
	framer.SetMaxReadFrameSize(initialFrameBytes)
	framer.MaxHeaderListSize = maxSniffBytes
	framer.ReadMetaHeaders = hpack.NewDecoder(initialTableBytes, nil)
	return framer
}

// readPreface stops at the first byte that differs, since a whole HTTP/1 request can be
// shorter than the preface.
func readPreface(in io.Reader) (isHTTP2 bool, err error) {
	buf := make([]byte, len(http2.ClientPreface))
	for have := 0; have < len(buf); {
		n, err := in.Read(buf[have:])
		if have += n; string(buf[:have]) != http2.ClientPreface[:have] {
			return false, nil
		}
		if err != nil {
			return false, err
		}
	}
	return true, nil
}

// firstContentType gives each frame before the first request to other.
func firstContentType(framer *http2.Framer, other func(http2.Frame) error) (string, error) {
	for {
		frame, err := framer.ReadFrame()
		if err != nil {
			return "", err
		}
		if headers, ok := frame.(*http2.MetaHeadersFrame); ok {
			for _, field := range headers.RegularFields() {
				if field.Name == "content-type" {
					return field.Value, nil
				}
			}
			return "", nil
		}
		if err := other(frame); err != nil {
			return "", err
		}
	}
}

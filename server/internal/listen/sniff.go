package listen

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	// firstBytesTimeout ends a connection that says nothing.
	firstBytesTimeout = time.Minute
	// idleHTTP2 is how long an HTTP/2 client may take over its first request. Only gRPC
	// clients connect ahead of need, and they expect their settings and pings to be answered.
	idleHTTP2 = 3 * time.Second
	// maxSniffBytes bounds what a connection may send up to the end of its first headers.
	maxSniffBytes = 1 << 20

	// HTTP/2's values until settings change them.
	initialFrameBytes = 16 << 10
	initialTableBytes = 4 << 10
)

// sniff reads as far as it must to tell whether conn speaks gRPC, and returns a connection
// that reads from the start again.
func sniff(conn net.Conn, idle time.Duration) (rewound net.Conn, isGRPC bool, err error) {
	var seen bytes.Buffer
	in := io.TeeReader(io.LimitReader(conn, maxSniffBytes), &seen)
	defer conn.SetDeadline(time.Time{}) //nolint:errcheck // It fails only on a closed connection.

	if err := conn.SetDeadline(time.Now().Add(firstBytesTimeout)); err != nil {
		return nil, false, err
	}
	if isHTTP2, err := readPreface(in); err != nil || !isHTTP2 {
		return &replayConn{conn, seen.Bytes()}, false, err
	}

	// A client may send no request until it has the server's settings. Empty ones commit
	// the real server to nothing.
	framer := http2.NewFramer(conn, in)
	if err := framer.WriteSettings(); err != nil {
		return nil, false, err
	}
	if err := conn.SetReadDeadline(time.Now().Add(idle)); err != nil {
		return nil, false, err
	}
	contentType, err := firstContentType(framer)
	replay := &replayConn{conn, seen.Bytes()}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded), err == nil && isGRPCType(contentType):
		// grpc-go ignores the acknowledgement of our settings.
		return replay, true, nil
	case err != nil:
		return nil, false, err
	default:
		return &ackFilter{replayConn: replay, pass: len(http2.ClientPreface)}, false, nil
	}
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

func firstContentType(framer *http2.Framer) (string, error) {
	framer.SetMaxReadFrameSize(initialFrameBytes)
	framer.MaxHeaderListSize = maxSniffBytes
	framer.ReadMetaHeaders = hpack.NewDecoder(initialTableBytes, nil)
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
	}
}

func isGRPCType(contentType string) bool {
	rest, ok := strings.CutPrefix(contentType, "application/grpc")
	return ok && (rest == "" || rest[0] == '+' || rest[0] == ';')
}

package wire

import (
	"context"
	"fmt"
	"io"
	"net"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/proto/peerpb"
)

// Each frame of a stream is a chunk: one of these bytes, then its contents.
const (
	chunkData    = 1
	chunkEnd     = 2 // Serve returned nil
	chunkFailure = 3 // Serve returned the error in this peerpb.Refusal
)

const (
	maxChunkBytes = 256 << 10
	// minStreamTimeout is the least time that one read or write of a stream may take. The other
	// side may be flushing or hashing its store.
	minStreamTimeout = time.Minute
	maxTopicBytes    = 4 << 10
	maxAnswerBytes   = 16 << 20
)

// Open has a member that SetPeers named serve a topic, on a connection of its own. Reading gives
// io.EOF only if its Serve returned nil. The stream is closed when ctx ends or the transport
// closes, and a read or write fails after a minute without progress.
func (t *Transport) Open(ctx context.Context, to prdt.Member, topic string) (io.ReadWriteCloser, error) {
	if err := checkTopic(topic); err != nil {
		return nil, err
	}
	t.mu.Lock()
	if t.ctx.Err() != nil {
		t.mu.Unlock()
		return nil, net.ErrClosed
	}
	t.running.Add(1) // the handshake calls the Handler, so Close must wait for it
	t.mu.Unlock()
	defer t.running.Done()

	ctx, cancel := context.WithCancel(ctx)
	release := context.AfterFunc(t.ctx, cancel)
	context.AfterFunc(ctx, func() { release() })
	conn, _, err := t.dial(ctx, to, topic)
	if err != nil {
		cancel()
		return nil, fmt.Errorf("open %q at member %v: %w", topic, to, err)
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	return openStream{newStream(ctx, conn, t.config.Timeout), cancel}, nil
}

type openStream struct {
	*stream
	cancel context.CancelFunc
}

func (s openStream) Close() error {
	s.cancel()
	return nil
}

// Ask has the member at a peer URL serve a topic to a stranger, and returns the answer, of at most
// 16 MiB. A nil dial is as in TransportConfig.
func Ask(ctx context.Context, dial Dialer, url, topic string) ([]byte, error) {
	answer, err := ask(ctx, dial, url, topic)
	if err != nil {
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		return nil, fmt.Errorf("ask %s for %q: %w", url, topic, err)
	}
	return answer, nil
}

func ask(ctx context.Context, dial Dialer, url, topic string) ([]byte, error) {
	stream, err := Fetch(ctx, dial, url, topic)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	answer, err := io.ReadAll(io.LimitReader(stream, maxAnswerBytes+1))
	if len(answer) > maxAnswerBytes {
		return nil, fmt.Errorf("the answer is past the limit of %d bytes", maxAnswerBytes)
	}
	return answer, err
}

// Fetch is Ask for an answer of any length, which is read as that of Open is.
func Fetch(ctx context.Context, dial Dialer, url, topic string) (io.ReadCloser, error) {
	if err := checkTopic(topic); err != nil {
		return nil, err
	}
	conn, err := dial.open(ctx, defaultTimeout, url)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { conn.Close() })
	if _, err := (handshake{patience: defaultTimeout}).call(conn, 0, topic); err != nil {
		cancel()
		return nil, err
	}
	return openStream{newStream(ctx, conn, 0), cancel}, nil
}

func checkTopic(topic string) error {
	if topic == "" || len(topic) > maxTopicBytes {
		return fmt.Errorf("a topic has 1 to %d bytes, not %d", maxTopicBytes, len(topic))
	}
	return nil
}

func (t *Transport) serve(conn net.Conn, theirs greeting) {
	defer conn.Close()
	s := newStream(t.ctx, conn, t.config.Timeout)
	kind, failure := byte(chunkEnd), []byte(nil)
	if err := t.config.Handler.Serve(theirs.Hello, theirs.topic, s); err != nil {
		kind = chunkFailure
		failure, _ = proto.Marshal(encodeRefusal(asRefusal(err))) // its text is valid
	}
	// To close with bytes unread would reset the connection, and could destroy the end of the answer.
	if s.writeChunk(kind, failure) == nil && conn.SetReadDeadline(time.Now().Add(t.patience)) == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
}

// ServeError is an error that the other side's Serve returned, other than a Refusal.
type ServeError struct{ Text string }

func (e *ServeError) Error() string { return "the peer failed: " + e.Text }

// stream carries bytes in chunks, so that its end can be told from a broken connection.
// One goroutine may read while another writes. The first error of each direction stays.
type stream struct {
	ctx context.Context
	idleReader

	unread  []byte
	readErr error

	buffer   []byte
	writeErr error
}

func newStream(ctx context.Context, conn net.Conn, timeout time.Duration) *stream {
	return &stream{ctx: ctx, idleReader: idleReader{conn, max(timeout, minStreamTimeout)}}
}

func (s *stream) Read(b []byte) (int, error) {
	for len(s.unread) == 0 {
		if s.readErr != nil {
			return 0, s.readErr
		}
		s.unread, s.readErr = s.readChunk()
	}
	n := copy(b, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

func (s *stream) readChunk() ([]byte, error) {
	chunk, err := readFrame(s.idleReader, 1+maxChunkBytes)
	if err != nil || len(chunk) == 0 {
		return nil, s.explain(err)
	}
	switch kind, contents := chunk[0], chunk[1:]; kind {
	case chunkData:
		return contents, nil
	case chunkEnd:
		return nil, io.EOF
	case chunkFailure:
		var why peerpb.Refusal
		if err := proto.Unmarshal(contents, &why); err != nil {
			return nil, s.explain(err)
		}
		if refusal := decodeRefusal(&why); refusal.Reason != Unknown {
			return nil, refusedError{refusal}
		}
		return nil, &ServeError{why.Detail}
	default:
		return nil, s.explain(fmt.Errorf("a chunk is of unknown kind %d", kind))
	}
}

func (s *stream) Write(b []byte) (n int, err error) {
	for n < len(b) {
		part := b[n:min(len(b), n+maxChunkBytes)]
		if err := s.writeChunk(chunkData, part); err != nil {
			return n, err
		}
		n += len(part)
	}
	return n, nil
}

func (s *stream) writeChunk(kind byte, contents []byte) error {
	if s.writeErr != nil {
		return s.writeErr
	}
	s.buffer = append(append(le.AppendUint32(s.buffer[:0], uint32(1+len(contents))), kind), contents...)
	err := s.conn.SetWriteDeadline(time.Now().Add(s.timeout))
	if err == nil {
		_, err = s.conn.Write(s.buffer)
	}
	s.writeErr = s.explain(err)
	return s.writeErr
}

// explain names the end of ctx, when that is why the connection is closed.
func (s *stream) explain(err error) error {
	if err == nil {
		return nil
	}
	if s.ctx.Err() != nil {
		err = s.ctx.Err()
	}
	return fmt.Errorf("peer stream broke off: %w", err)
}

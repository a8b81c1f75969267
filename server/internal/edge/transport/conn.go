package transport

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	// HTTP/2's values until settings change them. Neither side's frames are ever larger here.
	initialWindow = 1<<16 - 1
	frameBytes    = 16 << 10
	tableBytes    = 4 << 10

	// A stream's window is the most that a client can make us hold for it unread, beside one message.
	streamWindow     = 1 << 20
	connectionWindow = 16 << 20

	readBytes = 32 << 10
	// linger is how long a connection that is over waits for the client to read that, and hang up.
	linger = time.Second
)

type streamID = uint32

// conn is a client's connection.
type conn struct {
	server   *Server
	socket   net.Conn
	ctx      context.Context
	handlers sync.WaitGroup

	// These belong to the reader.
	in      *bufio.Reader
	frames  *http2.Framer
	headers headerReader
	// unreplenished is what the client has used of the connection's window.
	unreplenished int
	lender

	mu     sync.Mutex
	calls  map[streamID]*call
	newest streamID
	// running counts the unary calls whose handlers have yet to answer, and streaming the other handlers.
	running, streaming int
	phase              phase
	sender
	pinger
}

type phase int

const (
	serving phase = iota
	// warned has told the client to make no more calls, and takes those that are on their way.
	warned
	// draining takes no call, and ends with its last.
	draining
	// closed sends only what is in its buffer already.
	closed
)

func newConn(s *Server, socket net.Conn) *conn {
	c := &conn{server: s, socket: socket, ctx: s.cfg.ConnContext(socket), calls: map[streamID]*call{}}
	c.in = bufio.NewReaderSize((*source)(c), readBytes)
	c.frames = http2.NewFramer(nil, c.in)
	c.frames.SetReuseFrames()
	c.frames.SetMaxReadFrameSize(frameBytes)
	c.headers.open(s.cfg.MaxHeaderBytes)

	c.window, c.streamWindow, c.written.L = initialWindow, initialWindow, &c.mu
	c.control, c.encoder = http2.NewFramer(&c.sender, nil), hpack.NewEncoder(&c.block)
	_ = c.control.WriteSettings( // Writing to the sender cannot fail.
		http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: uint32(min(s.cfg.MaxStreams, math.MaxUint32))},
		http2.Setting{ID: http2.SettingInitialWindowSize, Val: streamWindow},
		http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: uint32(s.cfg.MaxHeaderBytes)})
	_ = c.control.WriteWindowUpdate(0, connectionWindow-initialWindow)
	return c
}

func (c *conn) start() {
	c.keepAlive()
	preface := make([]byte, len(http2.ClientPreface))
	if _, err := io.ReadFull(c.in, preface); err != nil || string(preface) != http2.ClientPreface {
		c.end(http2.ConnectionError(http2.ErrCodeProtocol))
		return
	}
	(*reader)(c).run()
}

func (c *conn) hangUp() { c.socket.Close() }

// end is the reader's last step. It tells the client if the cause is a fault of its own.
func (c *conn) end(cause error) {
	c.mu.Lock()
	code, reason, atFault := blame(cause)
	if atFault && c.phase != closed {
		_ = c.control.WriteGoAway(c.newest, code, []byte(reason))
	}
	c.phase = closed
	c.stopPinging()
	for _, k := range c.calls {
		k.close()
	}
	c.writeSoon()
	c.mu.Unlock()

	if atFault { // To close a socket with unread bytes would reset it, and might lose the reason.
		timer := time.AfterFunc(linger, c.hangUp)
		_, _ = io.Copy(io.Discard, c.socket)
		timer.Stop()
	}
	c.hangUp()
	c.handlers.Wait()
	c.server.forget(c)
}

func blame(err error) (code http2.ErrCode, reason string, clients bool) {
	fault, isFault := errors.AsType[http2.ConnectionError](err)
	switch {
	case errors.Is(err, errTooManyPings):
		return http2.ErrCodeEnhanceYourCalm, err.Error(), true
	case errors.Is(err, http2.ErrFrameTooLarge):
		return http2.ErrCodeFrameSize, "", true
	default:
		return http2.ErrCode(fault), "", isFault
	}
}

// drainPing follows the warning. Its answer shows that no more calls are on their way.
var drainPing = [8]byte{'d', 'r', 'a', 'i', 'n'}

// drainReason is what grpc-go's server gives, and so what people search their clients' logs for.
const drainReason = "graceful_stop"

// drain has the client go elsewhere without losing a call.
func (c *conn) drain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase == serving {
		c.phase = warned
		_ = c.control.WriteGoAway(math.MaxInt32, http2.ErrCodeNo, []byte(drainReason))
		_ = c.control.WritePing(false, drainPing)
		c.writeSoon()
	}
}

// The methods below need mu.

func (c *conn) stopTakingCalls() {
	if c.phase == warned {
		c.phase = draining
		_ = c.control.WriteGoAway(c.newest, http2.ErrCodeNo, []byte(drainReason))
		c.closeIfDrained()
	}
}

func (c *conn) closeIfDrained() {
	if c.phase == draining && len(c.calls) == 0 {
		c.phase = closed
		c.writeSoon()
	}
}

// reset ends a stream, whether or not it has a call.
func (c *conn) reset(id streamID, code http2.ErrCode) {
	_ = c.control.WriteRSTStream(id, code)
	if k := c.calls[id]; k != nil {
		k.close()
	}
}

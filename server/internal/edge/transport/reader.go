package transport

import (
	"errors"
	"math"

	"golang.org/x/net/http2"
)

// reader is a connection as the task of reading it.
type reader conn

// run reads until the connection ends, or until a loan is forfeited.
func (r *reader) run() {
	c := (*conn)(r)
	// One write answers all that one read has brought.
	for c.in.Buffered() > 0 || c.writeOnReader() {
		ready, err := c.next()
		switch {
		case err != nil:
			c.end(err)
			return
		case ready == nil:
		case ready.method.quick == nil:
			c.server.workers.start(ready)
		case !ready.runOnReader():
			return
		}
	}
}

// source is a connection as what its reader reads from.
type source conn

// Read leaves nothing unsent while it waits.
func (s *source) Read(p []byte) (int, error) {
	c := (*conn)(s)
	c.mu.Lock()
	if c.hasOutput() {
		c.writeSoon()
	}
	for c.out.len() > maxControlBytes {
		c.written.Wait()
	}
	c.mu.Unlock()
	n, err := c.socket.Read(p)
	c.heard.Store(int64(now()))
	return n, err
}

// next takes in a frame, and returns the call that this makes ready to run, if any.
func (c *conn) next() (ready *call, err error) {
	frame, err := c.frames.ReadFrame()
	var opening *request
	switch f := frame.(type) {
	case *http2.HeadersFrame:
		opening, err = c.headers.begin(f)
	case *http2.ContinuationFrame:
		opening, err = c.headers.add(f.HeaderBlockFragment(), f.HeadersEnded())
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case err != nil:
	case opening != nil:
		ready, err = c.open(opening)
	default:
		ready, err = c.handle(frame)
	}
	if err == nil {
		return ready, nil
	}
	if fault, ok := errors.AsType[http2.StreamError](err); ok {
		c.reset(fault.StreamID, fault.Code)
		return nil, nil
	}
	return nil, err
}

var errProtocol = http2.ConnectionError(http2.ErrCodeProtocol)

// The methods below need mu.

// handle ignores the frames of streams that are over, which the client may not have known.
func (c *conn) handle(frame http2.Frame) (ready *call, err error) {
	id := frame.Header().StreamID
	k := c.calls[id]
	switch f := frame.(type) {
	case *http2.DataFrame:
		if c.unreplenished += int(f.Length); c.unreplenished >= connectionWindow/4 {
			_ = c.control.WriteWindowUpdate(0, uint32(c.unreplenished))
			c.unreplenished = 0
		}
		if id > c.newest {
			return nil, errProtocol
		} else if k != nil {
			return k.receive(f.Data(), int(f.Length), f.StreamEnded())
		}
	case *http2.RSTStreamFrame:
		if k != nil {
			k.close()
		}
	case *http2.WindowUpdateFrame:
		if id == 0 {
			if c.window += int64(f.Increment); c.window > math.MaxInt32 {
				return nil, http2.ConnectionError(http2.ErrCodeFlowControl)
			}
		} else if k != nil && !k.widen(int64(f.Increment)) {
			return nil, http2.StreamError{StreamID: id, Code: http2.ErrCodeFlowControl}
		}
	case *http2.SettingsFrame:
		if !f.IsAck() {
			if err := f.ForeachSetting(c.applySetting); err != nil {
				return nil, err
			}
			_ = c.control.WriteSettingsAck()
		}
	case *http2.PingFrame:
		return nil, c.ping(f)
	case *http2.PushPromiseFrame:
		return nil, errProtocol
	}
	return nil, nil
}

func (c *conn) applySetting(s http2.Setting) error {
	if err := s.Valid(); err != nil {
		return err
	}
	switch change := int64(s.Val) - c.streamWindow; {
	case s.ID == http2.SettingHeaderTableSize:
		c.encoder.SetMaxDynamicTableSize(s.Val)
	case s.ID == http2.SettingInitialWindowSize && change != 0:
		c.streamWindow += change
		for _, k := range c.calls {
			if !k.widen(change) {
				return http2.ConnectionError(http2.ErrCodeFlowControl)
			}
		}
	}
	return nil
}

// open begins a call. A stream is ready to run at once, and a unary call with its request.
func (c *conn) open(r *request) (ready *call, err error) {
	switch {
	case r.id%2 == 0:
		return nil, errProtocol
	case r.id <= c.newest: // gRPC has no trailers in this direction.
		return nil, http2.StreamError{StreamID: r.id, Code: http2.ErrCodeStreamClosed}
	}
	switch c.newest = r.id; {
	case r.tooLarge:
		return nil, http2.StreamError{StreamID: r.id, Code: http2.ErrCodeFrameSize}
	case c.phase >= draining || len(c.calls) >= c.server.cfg.MaxStreams:
		return nil, http2.StreamError{StreamID: r.id, Code: http2.ErrCodeRefusedStream}
	}
	description, err := c.headers.describe(c.ctx)
	if err != nil {
		return nil, err
	}
	k := newCall(c, r, description)
	c.calls[r.id] = k
	if k.refusal == nil && c.holdsTooMuch(1) {
		k.refusal = c.server.cfg.Overloaded
	}
	if k.refusal != nil {
		k.ended = r.ended
		k.finish(k.refusal)
		return nil, nil
	}
	return k.receive(nil, 0, r.ended)
}

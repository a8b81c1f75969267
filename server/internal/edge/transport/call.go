package transport

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// call is one stream of a connection. To its handler it is a grpc.ServerStream.
type call struct {
	conn   *conn
	id     streamID
	method *method
	*description
	// refusal, if set, is the answer that the call gets in the place of a handler's.
	refusal error
	ctx     callContext
	cancel  context.CancelFunc

	// These are guarded by conn.mu.
	started, closed bool
	inbox
	outbox
}

// callContext lets a call that runs on the reader show that it is about to wait.
type callContext struct {
	context.Context
	loan loan // zero unless the call began on the reader
}

func (ctx *callContext) Done() <-chan struct{} {
	ctx.loan.forfeit()
	return ctx.Context.Done()
}

func newCall(c *conn, r *request, d *description) *call {
	k := &call{conn: c, id: r.id, method: c.server.method(r.path), description: d, refusal: d.refusal}
	k.window, k.queue = c.streamWindow, k.first[:0]
	if k.method.stream != nil {
		k.arrived, k.taken = make(chan struct{}, 1), make(chan struct{}, 1)
	}
	if r.timeout != "" {
		timeout, err := parseTimeout(r.timeout)
		if k.ctx.Context, k.cancel = context.WithTimeout(d.parent, timeout); err != nil {
			k.refusal = err
		} else if timeout == 0 {
			k.refusal = context.DeadlineExceeded
		}
	} else {
		k.ctx.Context, k.cancel = context.WithCancel(d.parent)
	}
	return k
}

// run serves the call on a worker, which then has nothing better to do than to write.
func (k *call) run() {
	k.serve()
	k.conn.writeAll()
}

// runOnReader serves the call, and reports whether this goroutine is still the reader.
func (k *call) runOnReader() bool {
	k.ctx.loan = k.conn.lend()
	k.serve()
	if k.ctx.loan.end() {
		return true
	}
	k.conn.writeAll()
	return false
}

func (k *call) serve() {
	c, m := k.conn, k.method
	defer c.handlers.Done()
	if m.stream != nil {
		err := c.server.cfg.Stream(m.service, k, &m.info, m.stream)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.streaming--
		k.finish(err)
		return
	}
	var answer message
	response, err := m.unary(m.service, &k.ctx, k.decodeRequest, c.server.cfg.Unary)
	if err == nil {
		answer, err = k.encode(response)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.running--; err == nil {
		k.enqueue(answer)
	}
	k.finish(err)
}

func (k *call) decodeRequest(request any) error {
	if err := k.decode(k.request, request); err != nil {
		return err
	}
	if quick := k.method.quick; quick != nil && !quick(request) {
		k.ctx.loan.forfeit()
	}
	return nil
}

// close forgets the call, and all that it has yet to read or send. It needs conn.mu.
func (k *call) close() {
	if k.closed {
		return
	}
	k.closed = true
	delete(k.conn.calls, k.id)
	k.cancel()
	k.dropRequests()
	k.dropAnswers()
	k.conn.closeIfDrained()
}

// statusOf takes a handler's error, which may be nil.
func statusOf(err error) *status.Status {
	if s, isStatus := status.FromError(err); isStatus {
		return s
	}
	return status.FromContextError(err)
}

// Context implements grpc.ServerStream.
func (k *call) Context() context.Context { return &k.ctx }

var errNoMetadata = status.Error(codes.Internal, "this server sends no metadata")

// SetHeader implements grpc.ServerStream. No service of etcd's has headers or trailers of its own.
func (*call) SetHeader(metadata.MD) error { return errNoMetadata }

// SendHeader implements grpc.ServerStream.
func (*call) SendHeader(metadata.MD) error { return errNoMetadata }

// SetTrailer implements grpc.ServerStream.
func (*call) SetTrailer(metadata.MD) { panic(errNoMetadata) }

func signal(to chan<- struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}

// await releases conn.mu until there is a signal. It fails once the call is over.
func (k *call) await(signalled <-chan struct{}) error {
	k.conn.mu.Unlock()
	defer k.conn.mu.Lock()
	select {
	case <-signalled:
		return nil
	case <-k.ctx.Done():
		return statusOf(k.ctx.Err()).Err()
	}
}

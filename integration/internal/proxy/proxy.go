package proxy

import (
	"bufio"
	"bytes"
	"context"
	"net"
	"sync"
	"time"
)

// A direction of a connection holds at most chunksInFlight reads of chunkBytes,
// and then pushes back on the sender as a full TCP window would.
const (
	chunkBytes     = 64 << 10
	chunksInFlight = 4096
)

// A Router picks the links for a new connection: toward the target, and back.
// An error refuses the connection.
type Router func(net.Conn) (forth, back *Link, err error)

// A Proxy forwards the connections to one address to another.
type Proxy struct {
	listener net.Listener
	target   string
	route    Router
	cancel   context.CancelFunc
	running  sync.WaitGroup
}

// Listen starts a proxy from addr to target.
func Listen(addr, target string, route Router) (*Proxy, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	p := &Proxy{listener: listener, target: target, route: route, cancel: cancel}
	p.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.serve(ctx, conn) })
		}
	})
	return p, nil
}

// Addr returns the address that the proxy listens on.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Close drops every connection and waits for the proxy to stop.
func (p *Proxy) Close() {
	p.cancel()
	p.listener.Close()
	p.running.Wait()
}

func (p *Proxy) serve(ctx context.Context, caller net.Conn) {
	defer caller.Close()
	forth, back, err := p.route(caller)
	if err != nil || forth.await(ctx) != nil {
		return
	}
	callee, err := new(net.Dialer).DialContext(ctx, "tcp", p.target)
	if err != nil {
		return
	}
	defer callee.Close()

	// The end of either direction ends both.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p.running.Go(func() { defer cancel(); p.carry(ctx, callee, caller, forth) })
	p.running.Go(func() { defer cancel(); p.carry(ctx, caller, callee, back) })
	<-ctx.Done()
}

// A chunk is the bytes of one read. The last is empty, so that the end of the
// stream is delayed and cut like any other news.
type chunk struct {
	data []byte
	due  time.Time
}

// carry copies from src to dst over link. It reads ahead of its writes, so a
// delay costs latency and not bandwidth.
func (p *Proxy) carry(ctx context.Context, dst, src net.Conn, link *Link) {
	inFlight := make(chan chunk, chunksInFlight)
	p.running.Go(func() {
		defer close(inFlight)
		buf := make([]byte, chunkBytes)
		for last := false; !last; {
			n, err := src.Read(buf)
			last = err != nil
			select {
			case inFlight <- chunk{bytes.Clone(buf[:n]), link.arrival()}:
			case <-ctx.Done():
				return
			}
		}
	})
	var alarm alarm
	defer alarm.close()
	// Chunks that are due together leave in one write. The buffer keeps its first error.
	out := bufio.NewWriterSize(dst, chunkBytes)
	for c := range inFlight {
		if time.Until(c.due) > 0 {
			_ = out.Flush()
			sleepUntil(ctx, c.due, &alarm)
		}
		if link.await(ctx) != nil {
			return
		}
		if _, err := out.Write(c.data); err != nil || len(inFlight) == 0 && out.Flush() != nil {
			return
		}
	}
}

func sleepUntil(ctx context.Context, due time.Time, alarm *alarm) {
	if wait := time.Until(due); wait > 0 {
		over := time.After(wait)
		alarm.set(wait)
		select {
		case <-over:
		case <-ctx.Done():
		}
	}
}

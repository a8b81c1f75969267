package proxy

import (
	"io"
	"net"
	"sync"
	"time"
)

// A Probe measures the round trip that a proxy in this process really gives, beside whatever
// else the machine does. It sends one byte after another to an echo, through a proxy of its own.
type Probe struct {
	echo    net.Listener
	proxy   *Proxy
	conn    net.Conn
	running sync.WaitGroup

	mu    sync.Mutex
	total time.Duration
	trips int
}

// StartProbe starts a probe whose proxy is set to the given round trip.
func StartProbe(roundTrip time.Duration) (_ *Probe, err error) {
	const anyPort = "127.0.0.1:0"
	p, link := &Probe{}, &Link{delay: roundTrip / 2}
	if p.echo, err = net.Listen("tcp", anyPort); err != nil {
		return nil, err
	}
	if p.proxy, err = Listen(anyPort, p.echo.Addr().String(), func(net.Conn) (_, _ *Link, _ error) { return link, link, nil }); err != nil {
		p.echo.Close()
		return nil, err
	}
	if p.conn, err = net.Dial("tcp", p.proxy.Addr()); err != nil {
		p.proxy.Close()
		p.echo.Close()
		return nil, err
	}
	p.running.Go(p.answer)
	p.running.Go(p.ask)
	return p, nil
}

func (p *Probe) answer() {
	if conn, err := p.echo.Accept(); err == nil {
		defer conn.Close()
		_, _ = io.Copy(conn, conn) // It ends with the proxy.
	}
}

func (p *Probe) ask() {
	for ping := []byte{0}; ; {
		sent := time.Now()
		_, _ = p.conn.Write(ping) // The read fails too.
		if _, err := p.conn.Read(ping); err != nil {
			return
		}
		p.mu.Lock()
		p.total, p.trips = p.total+time.Since(sent), p.trips+1
		p.mu.Unlock()
	}
}

// Mean returns the mean of the round trips so far, or 0 before the first.
func (p *Probe) Mean() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.total / time.Duration(max(1, p.trips))
}

// Stop ends the probe and waits for that.
func (p *Probe) Stop() {
	p.conn.Close()
	p.proxy.Close()
	p.echo.Close()
	p.running.Wait()
}

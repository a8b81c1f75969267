// Package ports reserves loopback TCP ports for servers that other processes
// will open, close and open again.
//
// Asking the kernel for a free port is not enough: while the server is down,
// another test or an outgoing connection could take it. So ports come from
// below the kernel's ephemeral range, and a UDP socket with the same number is
// the reservation, which every process sees and which ends with its holder.
package ports

import (
	"fmt"
	"math/rand/v2"
	"net"
)

const first, count = 23000, 9000

// A Port is reserved until it is released.
type Port struct {
	claim net.PacketConn
}

// Reserve returns a port that nothing listens on and nobody else has reserved.
func Reserve() (*Port, error) {
	var err error
	start := rand.N(count)
	for i := range count {
		var port *Port
		if port, err = reserve(fmt.Sprintf("127.0.0.1:%d", first+(start+i)%count)); err == nil {
			return port, nil
		}
	}
	return nil, fmt.Errorf("no free loopback port from %d to %d: %w", first, first+count-1, err)
}

func reserve(addr string) (*Port, error) {
	claim, err := net.ListenPacket("udp", addr)
	if err != nil {
		return nil, err
	}
	probe, err := net.Listen("tcp", addr)
	if err != nil {
		claim.Close()
		return nil, err
	}
	probe.Close()
	return &Port{claim}, nil
}

// Addr returns the port's address as host:port.
func (p *Port) Addr() string { return p.claim.LocalAddr().String() }

// URL returns the port's address as an http URL.
func (p *Port) URL() string { return "http://" + p.Addr() }

// Release ends the reservation.
func (p *Port) Release() { p.claim.Close() }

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

const (
	first, count = 23000, 9000
	attempts     = 1000
)

// A Port is reserved until it is released.
type Port struct {
	claim net.PacketConn
}

// Reserve returns n ports in a row that nothing listens on and nobody else has reserved.
func Reserve(n int) ([]*Port, error) {
	var err error
	for range attempts {
		var row []*Port
		if row, err = reserveRow(first+rand.N(count-n), n); err == nil {
			return row, nil
		}
	}
	return nil, fmt.Errorf("found no %d free loopback ports from %d to %d: %w", n, first, first+count-1, err)
}

func reserveRow(from, n int) (row []*Port, err error) {
	for number := from; number < from+n; number++ {
		port, err := reserve(fmt.Sprintf("127.0.0.1:%d", number))
		if err != nil {
			Release(row)
			return nil, err
		}
		row = append(row, port)
	}
	return row, nil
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

// Number returns the port's number.
func (p *Port) Number() int { return p.claim.LocalAddr().(*net.UDPAddr).Port }

// Release ends reservations.
func Release(ports []*Port) {
	for _, p := range ports {
		p.claim.Close()
	}
}

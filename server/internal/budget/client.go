package budget

import (
	"context"
	"net"
	"time"

	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
)

// client is who an answer is for.
type client struct {
	name      string
	connected context.Context // ends when nothing more can be sent
	hangUp    func()
	relay     *Relay // nil unless the call comes through one

	// moved is when the client last took some of any answer in each lane, since one answer may
	// stand behind another. It is guarded by answers.mu.
	moved map[*lane]time.Time
}

func (c *client) move(in *lane) {
	if c.moved == nil {
		c.moved = map[*lane]time.Time{}
	}
	c.moved[in] = time.Now()
}

// clientAddr leads from a call to its connection, of which gRPC shows only the addresses.
type clientAddr struct {
	net.Addr
	client *client
	// inProcess says that the connection carries the calls of relays.
	inProcess bool
}

func (a *Answers) clientOf(call context.Context) *client {
	if p, ok := peer.FromContext(call); ok {
		switch addr, _ := p.LocalAddr.(*clientAddr); {
		case addr == nil:
		case !addr.inProcess:
			return addr.client
		default:
			// The relay's ticket follows any that its client may have sent.
			if tickets := metadata.ValueFromIncomingContext(call, ticketKey); len(tickets) > 0 {
				if relay, open := a.relays.Load(tickets[len(tickets)-1]); open {
					return &relay.(*Relay).client
				}
			}
		}
	}
	return &client{connected: context.Background(), hangUp: func() {}}
}

package budget

import (
	"context"
	"net"
	"time"

	"google.golang.org/grpc/metadata"
)

// client is who an answer is for.
type client struct {
	name   string
	hangUp func()
	relay  *Relay // nil unless the call comes through one
	// inProcess says that the connection carries the calls of relays.
	inProcess bool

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

type clientKey struct{}

// WithClient returns a context for the calls of a connection, by which their claims find it.
func WithClient(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, clientKey{}, &client{
		name: conn.RemoteAddr().String(), hangUp: func() { conn.Close() }, inProcess: conn.LocalAddr().Network() == relayNetwork,
	})
}

func (a *Answers) clientOf(call context.Context) *client {
	switch c, _ := call.Value(clientKey{}).(*client); {
	case c == nil:
	case !c.inProcess:
		return c
	default:
		// The relay's ticket follows any that its client may have sent.
		if tickets := metadata.ValueFromIncomingContext(call, ticketKey); len(tickets) > 0 {
			if relay, open := a.relays.Load(tickets[len(tickets)-1]); open {
				return &relay.(*Relay).client
			}
		}
	}
	return &client{hangUp: func() {}}
}

package listen

import (
	"io"
	"net"
	"slices"

	"golang.org/x/net/http2"
)

// replayConn is a connection that first repeats what was already read from it.
type replayConn struct {
	net.Conn
	unread []byte
}

func (c *replayConn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	if c.unread = c.unread[n:]; len(c.unread) == 0 {
		c.unread = nil
	}
	return n, nil
}

// NetConn returns the connection as it was accepted, which may be a *tls.Conn.
func (c *replayConn) NetConn() net.Conn { return c.Conn }

const frameHeaderBytes = 9

// ackFilter hides the client's acknowledgement of the settings that sniff sent. net/http
// ends a connection that acknowledges more settings than it has sent itself.
type ackFilter struct {
	*replayConn
	pass    int // bytes until the next frame begins
	dropped bool
}

func (c *ackFilter) Read(p []byte) (int, error) {
	if !c.dropped && c.pass == 0 {
		if err := c.inspectFrame(); err != nil {
			return 0, err
		}
	}
	if c.dropped {
		return c.replayConn.Read(p)
	}
	n, err := c.replayConn.Read(p[:min(len(p), c.pass)])
	c.pass -= n
	return n, err
}

// inspectFrame drops the next frame if it is the acknowledgement, and else puts it back.
func (c *ackFilter) inspectFrame() error {
	var h [frameHeaderBytes]byte
	n, err := io.ReadFull(c.replayConn, h[:])
	length := int(h[0])<<16 | int(h[1])<<8 | int(h[2])
	if err == nil && length == 0 && http2.FrameType(h[3]) == http2.FrameSettings && http2.Flags(h[4]).Has(http2.FlagSettingsAck) {
		c.dropped = true
		return nil
	}
	c.unread = slices.Concat(h[:n], c.unread)
	if err == nil {
		c.pass = frameHeaderBytes + length
	}
	return err
}

package memnet

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestWhatAReaderSees(t *testing.T) {
	a, b := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddrPort("10.0.0.2:1")
	for name, c := range map[string]struct {
		fault func(*Network)
		read  string
		end   error
		after time.Duration
	}{
		"no fault":       {func(*Network) {}, "sent", os.ErrDeadlineExceeded, time.Minute},
		"a cut":          {func(n *Network) { n.Cut(a, b.Addr()) }, "", os.ErrDeadlineExceeded, time.Minute},
		"the way back":   {func(n *Network) { n.Cut(b.Addr(), a) }, "sent", os.ErrDeadlineExceeded, time.Minute},
		"a mended cut":   {func(n *Network) { n.Cut(a, b.Addr()); time.AfterFunc(time.Second, n.Mend) }, "sent", os.ErrDeadlineExceeded, time.Minute},
		"a reset":        {func(n *Network) { n.Reset(b.Addr(), a) }, "", syscall.ECONNRESET, 0},
		"a dead process": {func(n *Network) { n.Set(a, Dead) }, "sent", nil, time.Millisecond},
		"a power cut": {func(n *Network) {
			n.Set(a, Dark)
			time.AfterFunc(time.Second, func() { n.Set(a, Up) })
		}, "", syscall.ECONNRESET, time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n, began := New(func(_, _ netip.Addr) time.Duration { return time.Millisecond }), time.Now()
				listener, _ := n.Listen(b)
				writer, _ := n.Dial(t.Context(), a, b)
				reader, _ := listener.Accept()
				_, _ = writer.Write([]byte("sent"))
				_ = reader.SetDeadline(began.Add(time.Minute))
				c.fault(n)
				if read, err := io.ReadAll(reader); string(read) != c.read || !errors.Is(err, c.end) || time.Since(began) != c.after {
					t.Errorf("read %q and %v after %v", read, err, time.Since(began))
				}
				if _ = listener.Close(); len(n.Open()) != 2 {
					t.Errorf("%q are open", n.Open())
				}
				if _, err := listener.Accept(); !errors.Is(err, net.ErrClosed) {
					t.Errorf("a closed listener gave %v", err)
				}
			})
		})
	}
}

package listen

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/wire"
)

// Options say how to listen.
type Options struct {
	// TLS is for the URLs that ask for it.
	TLS       *tls.Config
	ReusePort bool
	// Limit may be nil.
	Limit *Limit
	// Guard, if set, wraps each listener below its TLS. It is told which connections that takes.
	Guard func(l net.Listener, plain, secure bool) net.Listener
}

// Open listens on all of the URLs, or on none. The error names the flag that they came from.
// An address that is given with TLS and without is one port, and must go to Split.
func Open(flag string, urls []*url.URL, options Options) ([]net.Listener, error) {
	var listeners []net.Listener
	for _, u := range urls {
		shared := slices.ContainsFunc(urls, func(other *url.URL) bool { return twins(u, other) })
		if shared && !config.IsTLS(u) {
			continue
		}
		l, err := open(u, options.ReusePort)
		if err != nil {
			Close(listeners)
			if call, ok := errors.AsType[*os.SyscallError](err); ok {
				err = call.Err
			}
			return nil, fmt.Errorf("cannot listen on %s (--%s): %w", u, flag, err)
		}
		if options.Limit != nil {
			l = limitedListener{l, options.Limit}
		}
		if options.Guard != nil {
			l = options.Guard(l, shared || !config.IsTLS(u), config.IsTLS(u))
		}
		if shared {
			l = sharedPort{l, options.TLS}
		} else if config.IsTLS(u) {
			l = tls.NewListener(l, options.TLS)
		}
		listeners = append(listeners, l)
	}
	return listeners, nil
}

// twins reports whether two URLs differ only in TLS.
func twins(a, b *url.URL) bool {
	networkA, addressA := config.Address(a)
	networkB, addressB := config.Address(b)
	return networkA == networkB && addressA == addressB && config.IsTLS(a) != config.IsTLS(b)
}

func open(u *url.URL, reusePort bool) (net.Listener, error) {
	var lc net.ListenConfig
	network, address := config.Address(u)
	if network == "unix" {
		removeIfAbandoned(address)
	} else if reusePort {
		lc.Control = setReusePort
	}
	l, err := host.Listen(&lc, context.Background(), network, address)
	return leanListener{l}, err
}

type leanListener struct{ net.Listener }

func (l leanListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return wire.Lean(conn), err
}

// removeIfAbandoned removes the socket of a process that was killed, and nothing else.
func removeIfAbandoned(path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	if conn, err := net.Dial("unix", path); err == nil {
		conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path) // If it stays, listening fails and says so.
	}
}

func setReusePort(_, _ string, socket syscall.RawConn) error {
	var err error
	controlErr := socket.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) })
	return errors.Join(controlErr, err)
}

// Close closes listeners, of which some may be closed already.
func Close(listeners []net.Listener) {
	for _, l := range listeners {
		l.Close()
	}
}

package listen

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
)

// Open listens on all of the URLs, or on none. The error names the flag that they came from.
func Open(flag string, urls []*url.URL) ([]net.Listener, error) {
	var listeners []net.Listener
	for _, u := range urls {
		l, err := net.Listen("tcp", u.Host)
		if err != nil {
			Close(listeners)
			if call, ok := errors.AsType[*os.SyscallError](err); ok {
				err = call.Err
			}
			return nil, fmt.Errorf("cannot listen on %s (--%s): %w", u, flag, err)
		}
		listeners = append(listeners, l)
	}
	return listeners, nil
}

// Close closes listeners, of which some may be closed already.
func Close(listeners []net.Listener) {
	for _, l := range listeners {
		l.Close()
	}
}

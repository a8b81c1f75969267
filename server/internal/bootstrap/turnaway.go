package bootstrap

import (
	"net"
	"sync/atomic"
)

// TurnAway hangs up on whoever connects to the peer ports, until release is called. Founders that
// start together ask each other who they are, and would each wait for an answer that cannot come.
// release returns the listeners to use from then on. Closing them ends all of it.
func TurnAway(ports []net.Listener) (release func() []net.Listener) {
	var released atomic.Bool
	held := make([]net.Listener, len(ports))
	for i, port := range ports {
		first := make(chan accepted, 1)
		held[i] = heldListener{port, first}
		go func() {
			defer close(first)
			for {
				conn, err := port.Accept()
				if err != nil || released.Load() {
					first <- accepted{conn, err}
					return
				}
				conn.Close()
			}
		}()
	}
	return func() []net.Listener {
		released.Store(true)
		return held
	}
}

type accepted struct {
	conn net.Conn
	err  error
}

// heldListener first gives the result of the Accept that was under way at the release.
type heldListener struct {
	net.Listener
	first <-chan accepted
}

func (l heldListener) Accept() (net.Conn, error) {
	if a, pending := <-l.first; pending {
		return a.conn, a.err
	}
	return l.Listener.Accept()
}

// Close also hangs up on a connection that nobody has taken, as after a start that failed.
func (l heldListener) Close() error {
	err := l.Listener.Close()
	if a := <-l.first; a.conn != nil {
		a.conn.Close()
	}
	return err
}

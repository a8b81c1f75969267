package listen

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

const (
	// ownFiles is how many descriptors clients must leave for the store, the journal and peers,
	// unless a quarter of all is more: a store's files grow in number with its size.
	ownFiles = 2048
	// complaintPause keeps a flood of connections out of the log.
	complaintPause = 10 * time.Second
)

// A Limit bounds the open connections of any number of ports.
type Limit struct {
	most       int64
	log        *zap.Logger
	open       atomic.Int64
	complained atomic.Pointer[time.Time]
}

// NewLimit allows so many connections, or fewer if the process may not open enough files: a
// store that cannot open one stops the member.
func NewLimit(most int, log *zap.Logger) *Limit {
	var files unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &files) == nil {
		most = int(min(uint64(most), files.Cur-min(max(ownFiles, files.Cur/4), files.Cur/2)))
	}
	return &Limit{most: int64(most), log: log}
}

type limitedListener struct {
	net.Listener
	*Limit
}

// Accept closes at once each connection past the limit.
func (l limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if l.open.Add(1) <= l.most {
			return &limitedConn{conn, sync.OnceFunc(func() { l.open.Add(-1) })}, nil
		}
		l.open.Add(-1)
		if last := l.complained.Load(); last == nil || time.Since(*last) > complaintPause {
			l.complained.Store(new(time.Now()))
			l.log.Warn("refusing clients: too many connections; see --max-client-connections and the limit of open files",
				zap.Int64("limit", l.most), zap.Stringer("client", conn.RemoteAddr()))
		}
		conn.Close()
	}
}

type limitedConn struct {
	net.Conn
	leave func()
}

func (c *limitedConn) Close() error {
	defer c.leave()
	return c.Conn.Close()
}

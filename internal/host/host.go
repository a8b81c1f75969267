package host

import "net"

var (
	// Disk holds the data folder and the journal.
	Disk FS = osFS{}
	// Listen opens a port.
	Listen = (*net.ListenConfig).Listen
	// Dial connects to a peer without TLS.
	Dial = (*net.Dialer).DialContext
	// Uptime reads a monotonic clock that runs through suspend. It is never zero.
	Uptime = uptime
)

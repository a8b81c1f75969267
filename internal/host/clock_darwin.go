package host

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// uptime reads a monotonic clock that runs through suspend, which Go's own does not: a read
// lease must be over when a suspended leader wakes.
func uptime() time.Duration {
	var t unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC_RAW, &t); err != nil {
		panic(fmt.Sprintf("reading the clock: %v", err))
	}
	return time.Duration(t.Nano())
}
